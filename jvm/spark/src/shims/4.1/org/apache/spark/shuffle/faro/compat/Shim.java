package org.apache.spark.shuffle.faro.compat;

import org.apache.spark.Aggregator;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.TaskContext;
import org.apache.spark.scheduler.MapStatus;
import org.apache.spark.scheduler.MapStatus$;
import org.apache.spark.shuffle.checksum.RowBasedChecksum;
import org.apache.spark.storage.BlockManagerId;
import org.apache.spark.util.collection.ExternalSorter;
import scala.Option;

/** What differs from Spark 4.1 on: row checksums tell Spark that a rerun map gave other rows. */
public final class Shim {
  private Shim() {}

  /** Makes one map task's status. */
  public static final class StatusBuilder {
    /** One per partition, or none when checksums are off. */
    private final RowBasedChecksum[] checksums;

    public StatusBuilder(ShuffleDependency<?, ?, ?> dependency) {
      checksums = dependency.rowBasedChecksums();
    }

    public void addRecord(int partition, Object key, Object value) {
      if (checksums.length != 0) {
        checksums[partition].update(key, value);
      }
    }

    public MapStatus build(BlockManagerId location, long[] sizes, long attempt) {
      long checksum = RowBasedChecksum.getAggregatedChecksumValue(checksums);
      return MapStatus$.MODULE$.apply(location, sizes, attempt, checksum);
    }
  }

  /** Whether Spark reruns what has read a shuffle, if one of its maps gives other rows. */
  public static boolean rollsBackOnChangedRows(ShuffleDependency<?, ?, ?> dependency) {
    return dependency.checksumMismatchFullRetryEnabled();
  }

  public static <K, V, C> ExternalSorter<K, V, C> newSorter(
      TaskContext context, Option<Aggregator<K, V, C>> aggregator, ShuffleDependency<K, ?, ?> of) {
    RowBasedChecksum[] none = {};
    return new ExternalSorter<>(
        context, aggregator, Option.empty(), of.keyOrdering(), of.serializer(), none);
  }
}
