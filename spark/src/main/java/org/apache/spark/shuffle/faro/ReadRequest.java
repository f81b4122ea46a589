package org.apache.spark.shuffle.faro;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import org.apache.spark.MapOutputTracker;
import org.apache.spark.MapOutputTrackerMaster;
import org.apache.spark.SparkEnv;
import org.apache.spark.shuffle.MetadataFetchFailedException;
import org.apache.spark.storage.BlockId;
import org.apache.spark.storage.BlockManagerId;
import org.apache.spark.storage.ShuffleBlockId;
import org.apache.spark.unsafe.Platform;
import scala.Tuple2;
import scala.Tuple3;
import scala.collection.Iterator;
import scala.collection.Seq;

/** What a reduce task must get: each winning attempt's non-empty partitions, by Spark's tracker. */
final class ReadRequest {
  final int startPartition;
  final int endPartition;

  // One element for each pair of attempt and partition.
  final int[] maps;
  final long[] attempts;
  final int[] partitions;

  private ReadRequest(int startPartition, int endPartition, int pairs) {
    this.startPartition = startPartition;
    this.endPartition = endPartition;
    maps = new int[pairs];
    attempts = new long[pairs];
    partitions = new int[pairs];
  }

  static ReadRequest fromTracker(
      int shuffleId, int startMap, int endMap, int startPartition, int endPartition) {
    MapOutputTracker tracker = SparkEnv.get().mapOutputTracker();
    boolean known = knows(tracker, shuffleId);
    Iterator<Tuple2<BlockManagerId, Seq<Tuple3<BlockId, Object, Object>>>> groups =
        tracker.getMapSizesByExecutorId(shuffleId, startMap, endMap, startPartition, endPartition);
    if (!groups.hasNext() && !(known && knows(tracker, shuffleId))) {
      Platform.throwException(
          new MetadataFetchFailedException(
              shuffleId, startPartition, "Shuffle " + shuffleId + " has been removed"));
    }
    List<Tuple3<BlockId, Object, Object>> blocks = new ArrayList<>();
    while (groups.hasNext()) {
      Iterator<Tuple3<BlockId, Object, Object>> group = groups.next()._2().iterator();
      while (group.hasNext()) {
        blocks.add(group.next());
      }
    }
    ReadRequest request = new ReadRequest(startPartition, endPartition, blocks.size());
    for (int i = 0; i < blocks.size(); i++) {
      ShuffleBlockId block = (ShuffleBlockId) blocks.get(i)._1();
      request.maps[i] = (Integer) blocks.get(i)._3();
      request.attempts[i] = block.mapId();
      request.partitions[i] = block.reduceId();
    }
    return request;
  }

  /** What is left after {@code done} pairs have been read: they come by partition, then by map. */
  ReadRequest after(int done) {
    if (done == 0) {
      return this;
    }
    Integer[] order = new Integer[maps.length];
    Arrays.setAll(order, i -> i);
    Arrays.sort(order, Comparator.comparingLong(i -> (long) partitions[i] << 32 | maps[i]));
    ReadRequest rest = new ReadRequest(startPartition, endPartition, order.length - done);
    Arrays.setAll(rest.maps, i -> maps[order[done + i]]);
    Arrays.setAll(rest.attempts, i -> attempts[order[done + i]]);
    Arrays.setAll(rest.partitions, i -> partitions[order[done + i]]);
    return rest;
  }

  boolean isEmpty() {
    return maps.length == 0;
  }

  /** In local mode the tracker answers "no blocks" for an unknown shuffle, as for an empty one. */
  private static boolean knows(MapOutputTracker tracker, int shuffleId) {
    return !(tracker instanceof MapOutputTrackerMaster)
        || ((MapOutputTrackerMaster) tracker).containsShuffle(shuffleId);
  }
}
