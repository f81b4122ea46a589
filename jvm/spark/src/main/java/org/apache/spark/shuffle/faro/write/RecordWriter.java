package org.apache.spark.shuffle.faro.write;

import faro.client.PartitionSizes;
import faro.client.Writer;
import java.io.IOException;
import java.util.Arrays;
import org.apache.spark.Partitioner;
import org.apache.spark.scheduler.MapStatus;
import org.apache.spark.serializer.SerializationStream;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.shuffle.ShuffleWriteMetricsReporter;
import org.apache.spark.shuffle.ShuffleWriter;
import org.apache.spark.shuffle.faro.compat.RowFormat;
import org.apache.spark.shuffle.faro.compat.Scala;
import org.apache.spark.shuffle.faro.compat.Shim;
import org.apache.spark.shuffle.faro.task.TaskShuffle;
import scala.Option;
import scala.Product2;
import scala.collection.Iterator;
import scala.reflect.ClassTag;

/** Serializes records into Faro's writer, which sorts, compresses and uploads them. */
public final class RecordWriter<K, V> extends ShuffleWriter<K, V> {
  /** Turns records into bytes. Each record's bytes have reached the writer when it returns. */
  interface Encoder {
    void write(Object key, Object value) throws IOException;

    void finish();
  }

  private final TaskShuffle<K, V, ?> shuffle;
  private final long attempt;
  private final ShuffleWriteMetricsReporter metrics;
  private long[] sizes;
  private MapStatus status;

  public RecordWriter(
      TaskShuffle<K, V, ?> shuffle, long attempt, ShuffleWriteMetricsReporter metrics) {
    this.shuffle = shuffle;
    this.attempt = attempt;
    this.metrics = metrics;
  }

  @Override
  public void write(Iterator<Product2<K, V>> records) throws IOException {
    Partitioner partitioner = shuffle.dependency.partitioner();
    int partitions = partitioner.numPartitions();
    Shim.StatusBuilder builder = new Shim.StatusBuilder(shuffle.dependency);
    Writer writer = shuffle.openWriter(attempt);
    try {
      Encoder encoder = encoder(shuffle.dependency.serializer(), writer);
      while (records.hasNext()) {
        Product2<K, V> record = records.next();
        K key = record._1();
        V value = record._2();
        int partition = partitioner.getPartition(key);
        if (partition < 0 || partition >= partitions) {
          throw new IllegalArgumentException(
              String.format(
                  "%s chose partition %d of %d",
                  partitioner.getClass().getName(), partition, partitions));
        }
        writer.select(partition);
        encoder.write(key, value);
        builder.addRecord(partition, key, value);
        metrics.incRecordsWritten(1);
      }
      encoder.finish();
      PartitionSizes written = writer.finish();
      metrics.incBytesWritten(Arrays.stream(written.stored).sum());
      // Adaptive execution plans by these, with thresholds that are tuned to Spark's own sizes.
      sizes = Arrays.copyOf(written.plain, partitions);
    } finally {
      metrics.incWriteTime(writer.nativeNanos());
      writer.release();
    }
    status = builder.build(shuffle.location(shuffle.context.partitionId()), sizes, attempt);
  }

  private static Encoder encoder(Serializer serializer, Writer writer) {
    if (RowFormat.isUsedBy(serializer)) {
      return new RowEncoder(serializer, writer);
    }
    SerializationStream stream = serializer.newInstance().serializeStream(writer);
    ClassTag<Object> anything = Scala.anyTag();
    return new Encoder() {
      @Override
      public void write(Object key, Object value) {
        stream.writeKey(key, anything);
        stream.writeValue(value, anything);
        stream.flush();
      }

      @Override
      public void finish() {
        stream.close();
      }
    };
  }

  @Override
  public Option<MapStatus> stop(boolean success) {
    return Option.apply(success ? status : null);
  }

  @Override
  public long[] getPartitionLengths() {
    return sizes;
  }
}
