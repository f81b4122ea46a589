package org.apache.spark.shuffle.faro.cache;

import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import org.apache.spark.rdd.RDD;
import org.apache.spark.shuffle.faro.compat.Reflect;
import org.apache.spark.shuffle.faro.compat.Scala;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.columnar.CachedBatch;
import org.apache.spark.sql.execution.CacheManager;
import org.apache.spark.sql.execution.CachedData;
import org.apache.spark.sql.execution.columnar.CachedRDDBuilder;
import org.apache.spark.util.AccumulatorV2;
import org.apache.spark.util.LongAccumulator;
import scala.collection.Iterable;

/**
 * Keeps a cache's statistics right when a partition is loaded from Faro for a second time.
 *
 * <p>Older lines of Spark add a partition's rows and bytes to plain accumulators each time that an
 * executor loads it. This accumulator counts the same in the task, and takes repeats off again on the
 * driver. It must be merged after Spark's, since a count that is too low, even for a moment, can drop
 * a query's limit. So a task unpacks it only when it starts to read.
 */
final class CacheStatistics extends AccumulatorV2<CachedBatch, Void> {
  private static final long serialVersionUID = 1L;

  /** The fields of Spark's {@link CachedRDDBuilder}, in the order of {@link #counts}. */
  private static final String[] SPARKS = {
    "materializedPartitions", "rowCountStats", "sizeInBytesStats"
  };

  private static final boolean SPARK_COUNTS_REPEATS =
      Arrays.stream(CachedRDDBuilder.class.getDeclaredFields())
          .anyMatch(field -> field.getName().equals(SPARKS[0]));

  // In a task: one load of one partition.
  private int partition;
  private long[] counts = new long[SPARKS.length];

  // On the driver.
  private transient RDD<?> rdd;
  private transient CacheManager caches;
  private transient Map<Integer, long[]> counted;

  static CacheStatistics of(RDD<?> rdd) {
    CacheStatistics statistics = new CacheStatistics();
    statistics.rdd = rdd;
    statistics.caches = SparkSession.active().sharedState().cacheManager();
    statistics.counted = new HashMap<>();
    rdd.context().register(statistics);
    return statistics;
  }

  void start(int partition) {
    this.partition = partition;
    counts[0] = 1;
  }

  @Override
  public void add(CachedBatch batch) {
    counts[1] += batch.numRows();
    counts[2] += batch.sizeInBytes();
  }

  /** A load may stop early, so of two the longer one stays counted. */
  @Override
  public void merge(AccumulatorV2<CachedBatch, Void> other) {
    CacheStatistics load = (CacheStatistics) other;
    long[] earlier = counted.putIfAbsent(load.partition, load.counts);
    CachedRDDBuilder builder = earlier != null && SPARK_COUNTS_REPEATS ? findBuilder() : null;
    for (int i = 0; builder != null && i < SPARKS.length; i++) {
      LongAccumulator sparks = Reflect.get(builder, SPARKS[i]);
      sparks.add(-Math.min(earlier[i], load.counts[i]));
      earlier[i] = Math.max(earlier[i], load.counts[i]);
    }
  }

  /** Returns null if the DataFrame is no longer cached. */
  private CachedRDDBuilder findBuilder() {
    Iterable<CachedData> all = Reflect.get(caches, "cachedData");
    for (CachedData data : Scala.list(all)) {
      CachedRDDBuilder builder = data.cachedRepresentation().cacheBuilder();
      RDD<?> persisted = Reflect.get(builder, "_cachedColumnBuffers");
      if (persisted != null && persisted.firstParent(Scala.anyTag()) == rdd) {
        return builder;
      }
    }
    return null;
  }

  @Override
  public boolean isZero() {
    return counts[0] == 0;
  }

  @Override
  public CacheStatistics copy() {
    CacheStatistics copy = new CacheStatistics();
    copy.partition = partition;
    copy.counts = counts.clone();
    return copy;
  }

  @Override
  public void reset() {
    Arrays.fill(counts, 0);
  }

  @Override
  public Void value() {
    return null;
  }
}
