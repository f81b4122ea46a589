package org.apache.spark.shuffle.faro.driver;

import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import org.apache.spark.SparkContext;
import org.apache.spark.scheduler.SparkListener;
import org.apache.spark.scheduler.SparkListenerBlockUpdated;
import org.apache.spark.scheduler.SparkListenerEvent;
import org.apache.spark.scheduler.SparkListenerExecutorRemoved;
import org.apache.spark.scheduler.SparkListenerTaskEnd;
import org.apache.spark.scheduler.SparkListenerTaskStart;
import org.apache.spark.storage.BlockUpdatedInfo;
import org.apache.spark.storage.StorageLevel;

/**
 * Tells dynamic allocation which executors hold something that Faro does not.
 *
 * <p>Spark's monitor of idle executors is a listener, and is told by events that only it gets. It
 * is not thread-safe, so this class must be used from listeners on the same queue.
 */
final class ExecutorRetention extends SparkListener {
  private final SparkListener monitor;
  private final Map<String, Hold> holds = new HashMap<>();

  /** To the monitor, the task that ended here is still running. */
  private static final class Hold {
    final SparkListenerTaskEnd end;
    final Set<Integer> shuffles = new HashSet<>();

    Hold(SparkListenerTaskEnd end) {
      this.end = end;
    }
  }

  /** Post this once a shuffle's files are no longer needed. */
  static final class FilesRemoved implements SparkListenerEvent {
    private final int shuffleId;

    FilesRemoved(int shuffleId) {
      this.shuffleId = shuffleId;
    }

    @Override
    public boolean logEvent() {
      return false;
    }
  }

  ExecutorRetention(SparkContext context) {
    monitor =
        context.executorAllocationManager().isDefined()
            ? context.executorAllocationManager().get().executorMonitor()
            : new SparkListener() {};
  }

  /** Keeps the executor on which a task has left files of a shuffle. */
  void keep(SparkListenerTaskEnd end, int shuffleId) {
    String executor = end.taskInfo().executorId();
    if (!holds.containsKey(executor)) {
      holds.put(executor, new Hold(end));
      int attempt = end.stageAttemptId();
      monitor.onTaskStart(new SparkListenerTaskStart(end.stageId(), attempt, end.taskInfo()));
    }
    holds.get(executor).shuffles.add(shuffleId);
  }

  /** Lets a cached block keep no executor, since Faro has its content. */
  void disregard(BlockUpdatedInfo block) {
    BlockUpdatedInfo gone =
        new BlockUpdatedInfo(block.blockManagerId(), block.blockId(), StorageLevel.NONE(), 0, 0);
    monitor.onBlockUpdated(new SparkListenerBlockUpdated(gone));
  }

  @Override
  public void onOtherEvent(SparkListenerEvent event) {
    if (event instanceof FilesRemoved) {
      for (Hold hold : holds.values()) {
        hold.shuffles.remove(((FilesRemoved) event).shuffleId);
        if (hold.shuffles.isEmpty()) {
          monitor.onTaskEnd(hold.end);
        }
      }
      holds.values().removeIf(hold -> hold.shuffles.isEmpty());
    }
  }

  @Override
  public void onExecutorRemoved(SparkListenerExecutorRemoved event) {
    holds.remove(event.executorId());
  }
}
