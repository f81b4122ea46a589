package org.apache.spark.shuffle.faro;

import java.nio.ByteBuffer;
import java.util.concurrent.TimeUnit;
import org.apache.spark.TaskContext;
import org.apache.spark.shuffle.FetchFailedException;
import org.apache.spark.shuffle.ShuffleReadMetricsReporter;
import org.apache.spark.unsafe.Platform;

/** A task's fetch: keeps Spark's metrics, and turns lost data into Spark's fetch failure. */
final class TaskFetch implements BlockStream.Source {
  /**
   * Spark forgets a map that a failure names even if it has run again since, because its location is
   * the same. Without one, it forgets the location's maps, once for each loss.
   */
  private static final int NO_MAP = -1;

  private final NativeObject reader;
  private final DriverLink driver;
  private final PlannedShuffle<?, ?, ?> shuffle;
  private final ReadRequest request;
  private final TaskContext context;
  private final ShuffleReadMetricsReporter metrics;

  /** Spark counts whole milliseconds, and most waits are shorter. */
  private long unreportedWaitNanos;

  /** Starts to fetch. */
  TaskFetch(
      Client client,
      DriverLink driver,
      PlannedShuffle<?, ?, ?> shuffle,
      ReadRequest request,
      TaskContext context,
      ShuffleReadMetricsReporter metrics) {
    this.driver = driver;
    this.shuffle = shuffle;
    this.request = request;
    this.context = context;
    this.metrics = metrics;
    reader = client.openReader(shuffle, request);
  }

  @Override
  public int fill(ByteBuffer buffer, long[] report) {
    int ends;
    try {
      ends = reader.call(open -> Native.fill(open, buffer, report));
    } catch (LostDataException lost) {
      Platform.throwException(fetchFailure(lost));
      throw lost;
    }
    // The same bytes that the writer counted.
    int bytes = shuffle.usesSparkWriters() ? BlockStream.LENGTH : BlockStream.STORED_BYTES;
    metrics.incRemoteBytesRead(report[bytes]);
    metrics.incRemoteBlocksFetched(Math.max(0, ends));
    unreportedWaitNanos += report[BlockStream.WAIT_NANOS];
    metrics.incFetchWaitTime(TimeUnit.NANOSECONDS.toMillis(unreportedWaitNanos));
    unreportedWaitNanos %= TimeUnit.MILLISECONDS.toNanos(1);
    return ends;
  }

  /** The exception marks the task as failed once it is made, so a killed task must not make it. */
  private FetchFailedException fetchFailure(LostDataException lost) {
    boolean named = lost.map >= 0;
    int map = named ? lost.map : request.maps[0];
    long attempt = named ? lost.attempt : request.attempts[0];
    int partition = named ? lost.partition : request.partitions[0];
    context.killTaskIfInterrupted();
    driver.reportLoss(shuffle.shuffleId(), map, attempt);
    context.killTaskIfInterrupted();
    return new FetchFailedException(
        shuffle.location(map), shuffle.shuffleId(), attempt, NO_MAP, partition, lost);
  }

  @Override
  public void close() {
    reader.close();
  }
}
