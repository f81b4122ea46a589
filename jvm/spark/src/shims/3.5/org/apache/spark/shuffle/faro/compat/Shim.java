package org.apache.spark.shuffle.faro.compat;

import org.apache.spark.Aggregator;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.TaskContext;
import org.apache.spark.scheduler.MapStatus;
import org.apache.spark.scheduler.MapStatus$;
import org.apache.spark.storage.BlockManagerId;
import org.apache.spark.util.collection.ExternalSorter;
import scala.Option;

/** What differs in Spark 3.5 and 4.0, which have no row checksums. */
public final class Shim {
  private Shim() {}

  /** Makes one map task's status. */
  public static final class StatusBuilder {
    public StatusBuilder(ShuffleDependency<?, ?, ?> dependency) {}

    public void addRecord(int partition, Object key, Object value) {}

    public MapStatus build(BlockManagerId location, long[] sizes, long attempt) {
      return MapStatus$.MODULE$.apply(location, sizes, attempt);
    }
  }

  public static boolean rollsBackOnChangedRows(ShuffleDependency<?, ?, ?> dependency) {
    return false;
  }

  public static <K, V, C> ExternalSorter<K, V, C> newSorter(
      TaskContext context, Option<Aggregator<K, V, C>> aggregator, ShuffleDependency<K, ?, ?> of) {
    return new ExternalSorter<>(
        context, aggregator, Option.empty(), of.keyOrdering(), of.serializer());
  }
}
