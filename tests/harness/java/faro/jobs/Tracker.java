package faro.jobs;

import org.apache.spark.MapOutputTrackerMaster;
import org.apache.spark.SparkEnv;
import org.apache.spark.scheduler.MapStatus;

/** Spark's map output tracker. Py4J cannot reach it on 4.3, where its reflection lacks protobuf. */
public final class Tracker {
  private Tracker() {}

  public static MapStatus[] statuses(int shuffle) {
    MapOutputTrackerMaster tracker = (MapOutputTrackerMaster) SparkEnv.get().mapOutputTracker();
    return tracker.shuffleStatuses().apply(shuffle).mapStatuses();
  }
}
