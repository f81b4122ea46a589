package org.apache.spark.shuffle.faro.read;

import faro.client.FetchListener;
import faro.client.LostDataException;
import java.util.concurrent.TimeUnit;
import org.apache.spark.shuffle.FetchFailedException;
import org.apache.spark.shuffle.ShuffleReadMetricsReporter;
import org.apache.spark.shuffle.faro.task.TaskShuffle;
import org.apache.spark.unsafe.Platform;

/** Reports a reader's batches to Spark's metrics, and its lost data as Spark's fetch failure. */
final class FetchReporter implements FetchListener {
  /**
   * The map index in a fetch failure. Given a real one, Spark would forget that map even if it has
   * run again since the loss, because its new output has the same made-up location. Given none,
   * Spark forgets all maps at the location, and only once for each loss.
   */
  private static final int NO_MAP = -1;

  private final TaskShuffle<?, ?, ?> shuffle;
  private final ShuffleReadMetricsReporter metrics;

  /** Spark counts whole milliseconds, and most waits are shorter, so the rest is carried over. */
  private long unreportedWaitNanos;

  FetchReporter(TaskShuffle<?, ?, ?> shuffle, ShuffleReadMetricsReporter metrics) {
    this.shuffle = shuffle;
    this.metrics = metrics;
  }

  @Override
  public void fetched(long bytes, long storedBytes, int portions, long waitNanos) {
    shuffle.context.killTaskIfInterrupted();
    // Both are sizes after compression, as the map task reported them. Other writers compress
    // before Faro gets the bytes.
    metrics.incRemoteBytesRead(shuffle.usesFarosWriter ? storedBytes : bytes);
    metrics.incRemoteBlocksFetched(portions);
    unreportedWaitNanos += waitNanos;
    metrics.incFetchWaitTime(TimeUnit.NANOSECONDS.toMillis(unreportedWaitNanos));
    unreportedWaitNanos %= TimeUnit.MILLISECONDS.toNanos(1);
  }

  /** Merely making Spark's exception marks the task as failed, so a killed task must not do so. */
  @Override
  public void lost(int map, long attempt, int partition, LostDataException cause) {
    shuffle.context.killTaskIfInterrupted();
    shuffle.reportLoss(map, attempt);
    shuffle.context.killTaskIfInterrupted();
    int id = shuffle.id;
    Platform.throwException(
        new FetchFailedException(shuffle.location(map), id, attempt, NO_MAP, partition, cause));
  }
}
