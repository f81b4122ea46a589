package org.apache.spark.shuffle.faro.driver;

import org.apache.spark.Resubmitted$;
import org.apache.spark.Success$;
import org.apache.spark.scheduler.SparkListener;
import org.apache.spark.scheduler.SparkListenerStageSubmitted;
import org.apache.spark.scheduler.SparkListenerTaskEnd;
import org.apache.spark.scheduler.StageInfo;

/** Follows map tasks to their end, and sees to the output that they leave. */
final class MapWatcher extends SparkListener {
  private final ShuffleRegistry shuffles;
  private final Removals removals;
  private final ExecutorRetention retention;

  MapWatcher(ShuffleRegistry shuffles, Removals removals, ExecutorRetention retention) {
    this.shuffles = shuffles;
    this.removals = removals;
    this.retention = retention;
  }

  @Override
  public void onStageSubmitted(SparkListenerStageSubmitted event) {
    StageInfo stage = event.stageInfo();
    if (stage.shuffleDepId().isDefined()) {
      shuffles.noteMapStage(stage.stageId(), (Integer) stage.shuffleDepId().get());
    }
  }

  @Override
  public void onTaskEnd(SparkListenerTaskEnd event) {
    ShuffleRegistry.Entry shuffle = shuffles.writtenBy(event.stageId());
    // A resubmitted task has succeeded before. A running reducer may still name its output.
    if (shuffle == null || event.reason() == Resubmitted$.MODULE$) {
      return;
    }
    boolean hasSucceeded = event.reason() == Success$.MODULE$;
    if (hasSucceeded && shuffle.hasFallenBack) {
      retention.keep(event, shuffle.shuffleId);
    } else if (!hasSucceeded && shuffle.plan != null) {
      removals.discard(shuffle, event.taskInfo());
    }
  }
}
