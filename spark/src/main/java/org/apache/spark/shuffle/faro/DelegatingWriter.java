package org.apache.spark.shuffle.faro;

import java.io.IOException;
import org.apache.spark.TaskContext;
import org.apache.spark.scheduler.MapStatus;
import org.apache.spark.shuffle.ShuffleWriteMetricsReporter;
import org.apache.spark.shuffle.ShuffleWriter;
import scala.Option;
import scala.Product2;
import scala.collection.Iterator;

/** Lets one of Spark's writers combine, compress and encrypt, and uploads what it produces. */
final class DelegatingWriter<K, V> extends ShuffleWriter<K, V> {
  private final ShuffleWriter<K, V> writer;
  private final PlannedShuffle<K, V, ?> shuffle;
  private final int map;
  private final OrderedOutput output;

  DelegatingWriter(
      ShuffleWriter<K, V> writer,
      Client client,
      PlannedShuffle<K, V, ?> shuffle,
      long attempt,
      TaskContext context,
      ShuffleWriteMetricsReporter metrics) {
    this.writer = writer;
    this.shuffle = shuffle;
    map = context.partitionId();
    int partitions = shuffle.dependency().partitioner().numPartitions();
    output = new OrderedOutput(() -> client.upload(shuffle, map, attempt), partitions, metrics);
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
      status.get().updateLocation(shuffle.location(map));
    }
    return status;
  }

  @Override
  public long[] getPartitionLengths() {
    return writer.getPartitionLengths();
  }
}
