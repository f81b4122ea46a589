package org.apache.spark.shuffle.faro.read;

import faro.client.ReadRequest;
import java.util.ArrayList;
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

/** Asks Spark's map output tracker which attempts have won, and which partitions they wrote to. */
public final class TrackerLookup {
  private TrackerLookup() {}

  public static ReadRequest request(
      int shuffleId, int startMap, int endMap, int startPartition, int endPartition) {
    MapOutputTracker tracker = SparkEnv.get().mapOutputTracker();
    // This is checked before and after the look-up, which a removal or a rewrite may race.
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
      request.set(i, (Integer) blocks.get(i)._3(), block.mapId(), block.reduceId());
    }
    return request;
  }

  /** In local mode the tracker answers "no blocks" for an unknown shuffle, as for an empty one. */
  private static boolean knows(MapOutputTracker tracker, int shuffleId) {
    return !(tracker instanceof MapOutputTrackerMaster)
        || ((MapOutputTrackerMaster) tracker).containsShuffle(shuffleId);
  }
}
