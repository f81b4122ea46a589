package org.apache.spark.shuffle.faro.write;

import java.io.File;
import java.io.IOException;
import org.apache.spark.scheduler.MapStatus;
import org.apache.spark.shuffle.IndexShuffleBlockResolver;
import org.apache.spark.shuffle.ShuffleWriteMetricsReporter;
import org.apache.spark.shuffle.ShuffleWriter;
import org.apache.spark.shuffle.faro.task.TaskShuffle;
import scala.Option;
import scala.Product2;
import scala.collection.Iterator;

/** Lets one of Spark's or Comet's writers produce a map's bytes, and uploads them. */
public final class DelegatingWriter<K, V> extends ShuffleWriter<K, V> {
  private final ShuffleWriter<K, V> writer;
  private final TaskShuffle<K, V, ?> shuffle;
  private final OrderedOutput output;
  private final long attempt;
  private final IndexShuffleBlockResolver files;

  public DelegatingWriter(
      ShuffleWriter<K, V> writer,
      TaskShuffle<K, V, ?> shuffle,
      long attempt,
      ShuffleWriteMetricsReporter metrics,
      IndexShuffleBlockResolver files) {
    this.writer = writer;
    this.shuffle = shuffle;
    this.attempt = attempt;
    this.files = files;
    int partitions = shuffle.dependency.partitioner().numPartitions();
    output = new OrderedOutput(() -> shuffle.openWriter(attempt), partitions, metrics);
  }

  @Override
  public void write(Iterator<Product2<K, V>> records) throws IOException {
    OutputRouter.CURRENT.set(output);
    try {
      writer.write(records);
      if (!output.isCommitted()) {
        uploadFile();
      }
    } finally {
      OutputRouter.CURRENT.remove();
      output.release();
    }
  }

  /** Comet's native writer takes no output from Spark, and commits a file of its own. */
  private void uploadFile() throws IOException {
    try {
      File file = files.getDataFile(shuffle.id, attempt);
      output.transferMapSpillFile(file, writer.getPartitionLengths(), null);
    } finally {
      files.removeDataByMap(shuffle.id, attempt);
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
