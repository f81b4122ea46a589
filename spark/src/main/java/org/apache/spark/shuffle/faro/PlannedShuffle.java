package org.apache.spark.shuffle.faro;

import org.apache.spark.ShuffleDependency;
import org.apache.spark.storage.BlockManagerId;

/** A shuffle that lives in Faro, as a task sees it. */
final class PlannedShuffle<K, V, C> {
  /** The Rust client's handle, serialized. */
  final byte[] plan;

  /** The codec for the Rust writer, or null if Spark's writers produce the bytes. */
  final String codec;

  private final ShuffleDependency<K, V, C> dependency;

  PlannedShuffle(ShuffleDependency<K, V, C> dependency, byte[] plan, String codec) {
    this.dependency = dependency;
    this.plan = plan;
    this.codec = codec;
  }

  ShuffleDependency<K, V, C> dependency() {
    return dependency;
  }

  int shuffleId() {
    return dependency.shuffleId();
  }

  boolean usesSparkWriters() {
    return codec == null;
  }

  /**
   * Where Spark is told that a map's output lives. Spark forgets output by executor or by host, so
   * a made-up one for each map group lets it forget exactly what one server's loss costs.
   */
  BlockManagerId location(int map) {
    String group = "s" + shuffleId() + "-g" + map % Native.groups(plan);
    return BlockManagerId.apply("faro-" + group, group + ".faro.invalid", 1, scala.Option.empty());
  }
}
