package org.apache.spark.shuffle.faro;

import java.io.IOException;
import java.util.Arrays;
import org.apache.spark.Partitioner;
import org.apache.spark.TaskContext;
import org.apache.spark.scheduler.MapStatus;
import org.apache.spark.serializer.SerializationStream;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.shuffle.ShuffleWriteMetricsReporter;
import org.apache.spark.shuffle.ShuffleWriter;
import scala.Option;
import scala.Product2;
import scala.collection.Iterator;
import scala.reflect.ClassTag;
import scala.reflect.ClassTag$;

/** Serializes records into the Rust writer, which sorts, compresses and uploads them. */
final class RecordWriter<K, V> extends ShuffleWriter<K, V> {
  /** Turns records into bytes. Each record's bytes have reached the upload when it returns. */
  interface Encoder {
    void write(Object key, Object value) throws IOException;

    void finish();
  }

  private final Client client;
  private final PlannedShuffle<K, V, ?> shuffle;
  private final long attempt;
  private final int map;
  private final ShuffleWriteMetricsReporter metrics;
  private long[] sizes;
  private MapStatus status;

  RecordWriter(
      Client client,
      PlannedShuffle<K, V, ?> shuffle,
      long attempt,
      TaskContext context,
      ShuffleWriteMetricsReporter metrics) {
    this.client = client;
    this.shuffle = shuffle;
    this.attempt = attempt;
    this.map = context.partitionId();
    this.metrics = metrics;
  }

  @Override
  public void write(Iterator<Product2<K, V>> records) throws IOException {
    Partitioner partitioner = shuffle.dependency().partitioner();
    int partitions = partitioner.numPartitions();
    Shim.StatusBuilder builder = new Shim.StatusBuilder(shuffle.dependency());
    Upload upload = client.upload(shuffle, map, attempt);
    try {
      Encoder encoder = encoder(shuffle.dependency().serializer(), upload);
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
        upload.select(partition);
        encoder.write(key, value);
        builder.addRecord(partition, key, value);
        metrics.incRecordsWritten(1);
      }
      encoder.finish();
      sizes = Arrays.copyOf(upload.finish(), partitions);
    } finally {
      metrics.incWriteTime(upload.nativeNanos());
      upload.release();
    }
    metrics.incBytesWritten(Arrays.stream(sizes).sum());
    status = builder.build(shuffle.location(map), sizes, attempt);
  }

  private static Encoder encoder(Serializer serializer, Upload upload) {
    if (RowFormat.isUsedBy(serializer)) {
      return new RowEncoder(serializer, upload);
    }
    SerializationStream stream = serializer.newInstance().serializeStream(upload);
    ClassTag<Object> anything = ClassTag$.MODULE$.Object();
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
