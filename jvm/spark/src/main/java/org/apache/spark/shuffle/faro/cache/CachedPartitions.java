package org.apache.spark.shuffle.faro.cache;

import java.io.Serializable;
import java.nio.ByteBuffer;
import java.util.stream.IntStream;
import org.apache.spark.HashPartitioner;
import org.apache.spark.Partition;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.SparkConf;
import org.apache.spark.SparkEnv;
import org.apache.spark.TaskContext;
import org.apache.spark.rdd.RDD;
import org.apache.spark.rdd.ShuffledRDD;
import org.apache.spark.rdd.ShuffledRDDPartition;
import org.apache.spark.serializer.KryoSerializer;
import org.apache.spark.shuffle.ShuffleHandle;
import org.apache.spark.shuffle.ShuffleReadMetricsReporter;
import org.apache.spark.shuffle.ShuffleReader;
import org.apache.spark.shuffle.faro.compat.Scala;
import org.apache.spark.sql.columnar.CachedBatch;
import scala.Enumeration;
import scala.Tuple2;
import scala.collection.Iterator;
import scala.runtime.AbstractFunction1;

/**
 * A cached DataFrame's batches, kept as the output of a shuffle. That shuffle has one partition, and
 * each partition here reads one of its maps, so the cost does not grow with their square.
 */
final class CachedPartitions extends RDD<CachedBatch> {
  private static final long serialVersionUID = 1L;

  private final transient RDD<CachedBatch> batches;
  private final ShuffleHandle handle;

  /** On the driver, which holds accumulators only weakly. */
  private final transient CacheStatistics statistics;

  /** See {@link CacheStatistics} for why tasks must not get this along with the RDD. */
  private final byte[] packedStatistics;

  private CachedPartitions(RDD<CachedBatch> batches, RDD<?> shuffled) {
    super(batches.context(), shuffled.dependencies(), Scala.anyTag());
    this.batches = batches;
    handle = ((ShuffleDependency<?, ?, ?>) shuffled.dependencies().apply(0)).shuffleHandle();
    statistics = CacheStatistics.of(this);
    packedStatistics = pack(statistics);
  }

  static CachedPartitions of(RDD<CachedBatch> batches) {
    RDD<Tuple2<Integer, byte[]>> records = batches.map(new Packer(), Scala.anyTag());
    ShuffledRDD<Integer, byte[], byte[]> shuffled =
        new ShuffledRDD<>(
            records, new HashPartitioner(1), Scala.anyTag(), Scala.anyTag(), Scala.anyTag());
    // With Kryo, Faro's own writer takes the records, whatever serializer the user has chosen.
    shuffled.setSerializer(new KryoSerializer(new SparkConf(false)));
    return new CachedPartitions(batches, shuffled);
  }

  int shuffleId() {
    return handle.shuffleId();
  }

  @Override
  public Partition[] getPartitions() {
    IntStream indexes = IntStream.range(0, batches.getNumPartitions());
    return indexes.mapToObj(ShuffledRDDPartition::new).toArray(Partition[]::new);
  }

  /** Unlike other shuffles, this one keeps the order of its input. */
  @Override
  public Enumeration.Value getOutputDeterministicLevel() {
    return batches.outputDeterministicLevel();
  }

  @Override
  @SuppressWarnings("deprecation") // Spark 4.3 deprecates the only way to the shuffle manager.
  public Iterator<CachedBatch> compute(Partition partition, TaskContext task) {
    int map = partition.index();
    ShuffleReadMetricsReporter metrics = task.taskMetrics().createTempShuffleReadMetrics();
    ShuffleReader<Integer, byte[]> reader =
        SparkEnv.get().shuffleManager().getReader(handle, map, map + 1, 0, 1, task, metrics);
    CacheStatistics counts = unpack(packedStatistics);
    counts.start(map);
    return reader
        .read()
        .map(
            record -> {
              CachedBatch batch = unpack(record._2());
              counts.add(batch);
              return batch;
            });
  }

  private static byte[] pack(Object value) {
    ByteBuffer packed =
        SparkEnv.get().closureSerializer().newInstance().serialize(value, Scala.anyTag());
    byte[] bytes = new byte[packed.remaining()];
    packed.get(bytes);
    return bytes;
  }

  private static <T> T unpack(byte[] bytes) {
    ByteBuffer buffer = ByteBuffer.wrap(bytes);
    return SparkEnv.get().closureSerializer().newInstance().deserialize(buffer, Scala.anyTag());
  }

  private static final class Packer extends AbstractFunction1<CachedBatch, Tuple2<Integer, byte[]>>
      implements Serializable {
    private static final long serialVersionUID = 1L;

    @Override
    public Tuple2<Integer, byte[]> apply(CachedBatch batch) {
      return new Tuple2<>(0, pack(batch));
    }
  }
}
