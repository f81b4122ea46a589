package org.apache.spark.shuffle.faro.write;

import java.io.IOException;
import org.apache.spark.scheduler.MapStatus;
import org.apache.spark.shuffle.ShuffleWriteMetricsReporter;
import org.apache.spark.shuffle.ShuffleWriter;
import org.apache.spark.shuffle.faro.task.TaskShuffle;
import scala.Option;
import scala.Product2;
import scala.collection.Iterator;

/** Lets one of Spark's writers combine, compress and encrypt, and uploads what it produces. */
public final class DelegatingWriter<K, V> extends ShuffleWriter<K, V> {
  private final ShuffleWriter<K, V> writer;
  private final TaskShuffle<K, V, ?> shuffle;
  private final OrderedOutput output;

  public DelegatingWriter(
      ShuffleWriter<K, V> writer,
      TaskShuffle<K, V, ?> shuffle,
      long attempt,
      ShuffleWriteMetricsReporter metrics) {
    this.writer = writer;
    this.shuffle = shuffle;
    int partitions = shuffle.dependency.partitioner().numPartitions();
    output = new OrderedOutput(() -> shuffle.openWriter(attempt), partitions, metrics);
  }

  @Override
  public void write(Iterator<Product2<K, V>> records) throws IOException {
    OutputRouter.CURRENT.set(output);
    try {
      writer.write(records);
    } finally {
      OutputRouter.CURRENT.remove();
      output.release();
    }
    if (!output.isCommitted()) {
      throw new IllegalStateException(writer.getClass().getName() + " did not write to Faro");
    }
  }

  @Override
  public Option<MapStatus> stop(boolean success) {
    Option<MapStatus> status = writer.stop(success);
    if (status.isDefined()) {
      status.get().updateLocation(shuffle.location(shuffle.context.partitionId()));
    }
    return status;
  }

  @Override
  public long[] getPartitionLengths() {
    return writer.getPartitionLengths();
  }
}
