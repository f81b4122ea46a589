package org.apache.spark.shuffle.faro.read;

import faro.client.ReadRequest;
import java.util.ArrayList;
import java.util.List;
import org.apache.spark.MapOutputTracker;
import org.apache.spark.MapOutputTrackerMaster;
import org.apache.spark.SparkEnv;
import org.apache.spark.shuffle.MetadataFetchFailedException;
import org.apache.spark.shuffle.faro.compat.Scala;
import org.apache.spark.shuffle.faro.driver.MadeUpHosts;
import org.apache.spark.shuffle.faro.task.PlannedShuffle;
import org.apache.spark.storage.BlockId;
import org.apache.spark.storage.BlockManagerId;
import org.apache.spark.storage.ShuffleBlockId;
import org.apache.spark.unsafe.Platform;
import scala.Tuple2;
import scala.Tuple3;
import scala.collection.Iterator;
import scala.collection.Seq;

/** Asks Spark's map output tracker which attempts have won, and which partitions they wrote to. */
public final class TrackerLookup {
  /** What one attempt wrote to one partition. */
  static final class Portion {
    final int map;
    final long attempt;
    final int partition;
    final boolean isInFaro;

    private Portion(Tuple3<BlockId, Object, Object> block, boolean isInFaro) {
      map = (Integer) block._3();
      attempt = ((ShuffleBlockId) block._1()).mapId();
      partition = ((ShuffleBlockId) block._1()).reduceId();
      this.isInFaro = isInFaro;
    }
  }

  private TrackerLookup() {}

  /** Returns null if {@code shuffle} is null, or if some of that output lies on executors. */
  public static ReadRequest request(
      PlannedShuffle shuffle, int startMap, int endMap, int startPartition, int endPartition) {
    if (shuffle == null) {
      return null;
    }
    List<Portion> portions = portions(shuffle.id, startMap, endMap, startPartition, endPartition);
    return portions.stream().allMatch(portion -> portion.isInFaro) ? request(portions) : null;
  }

  static ReadRequest request(List<Portion> portions) {
    int first = portions.stream().mapToInt(portion -> portion.partition).min().orElse(0);
    int last = portions.stream().mapToInt(portion -> portion.partition).max().orElse(0);
    ReadRequest request = new ReadRequest(first, last + 1, portions.size());
    for (int i = 0; i < portions.size(); i++) {
      Portion portion = portions.get(i);
      request.set(i, portion.map, portion.attempt, portion.partition);
    }
    return request;
  }

  static List<Portion> portions(
      int shuffleId, int startMap, int endMap, int startPartition, int endPartition) {
    MapOutputTracker tracker = SparkEnv.get().mapOutputTracker();
    // This is checked before and after the look-up, which a removal or a rewrite may race.
    boolean known = knows(tracker, shuffleId);
    Iterator<Tuple2<BlockManagerId, Seq<Tuple3<BlockId, Object, Object>>>> hosts =
        tracker.getMapSizesByExecutorId(shuffleId, startMap, endMap, startPartition, endPartition);
    if (!hosts.hasNext() && !(known && knows(tracker, shuffleId))) {
      Platform.throwException(
          new MetadataFetchFailedException(
              shuffleId, startPartition, "Shuffle " + shuffleId + " has been removed"));
    }
    List<Portion> portions = new ArrayList<>();
    while (hosts.hasNext()) {
      Tuple2<BlockManagerId, Seq<Tuple3<BlockId, Object, Object>>> host = hosts.next();
      boolean isInFaro = MadeUpHosts.include(host._1().host());
      Scala.list(host._2()).forEach(block -> portions.add(new Portion(block, isInFaro)));
    }
    return portions;
  }

  /** In local mode the tracker answers "no blocks" for an unknown shuffle, as for an empty one. */
  private static boolean knows(MapOutputTracker tracker, int shuffleId) {
    return !(tracker instanceof MapOutputTrackerMaster)
        || ((MapOutputTrackerMaster) tracker).containsShuffle(shuffleId);
  }
}
