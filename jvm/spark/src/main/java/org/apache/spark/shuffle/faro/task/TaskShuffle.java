package org.apache.spark.shuffle.faro.task;

import faro.client.Client;
import faro.client.Encoding;
import faro.client.Shuffle;
import faro.client.Writer;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.TaskContext;
import org.apache.spark.storage.BlockManagerId;

/** One task's use of a shuffle that lives in Faro: all that its writer or reader needs. */
public final class TaskShuffle<K, V, C> {
  public final ShuffleDependency<K, V, C> dependency;
  public final TaskContext context;
  public final Client client;

  /** The same shuffle, as Faro's client knows it. */
  public final Shuffle inFaro;

  /** Spark's writers hand over their bytes compressed and encrypted already. */
  public final Encoding encoding;

  private final boolean usesSparkWriters;
  private final DriverLink driver;

  /** {@code encoding} is that of Faro's writer, or null if Spark's writers produce the bytes. */
  TaskShuffle(
      ShuffleDependency<K, V, C> dependency,
      TaskContext context,
      Client client,
      byte[] plan,
      Encoding encoding,
      DriverLink driver) {
    this.dependency = dependency;
    this.context = context;
    this.client = client;
    this.inFaro = client.shuffle(plan);
    usesSparkWriters = encoding == null;
    this.encoding = usesSparkWriters ? Encoding.VERBATIM : encoding;
    this.driver = driver;
  }

  public boolean usesSparkWriters() {
    return usesSparkWriters;
  }

  /** Starts the output of this task, which must be a map. */
  public Writer openWriter(long attempt) {
    // Spark's writers hand over partitions in order.
    return inFaro.openWriter(context.partitionId(), attempt, encoding, usesSparkWriters);
  }

  /**
   * Where Spark is told that a map's output lives. Spark forgets output by executor or by host, so
   * a made-up one for each map group lets it forget exactly what one server's loss costs.
   */
  public BlockManagerId location(int map) {
    String group = "s" + dependency.shuffleId() + "-g" + inFaro.groupOf(map);
    return BlockManagerId.apply("faro-" + group, group + ".faro.invalid", 1, scala.Option.empty());
  }

  /** Tells the driver of a lost attempt. Returns once the driver has acted, or cannot be told. */
  public void reportLoss(int map, long attempt) {
    driver.reportLoss(dependency.shuffleId(), map, attempt);
  }
}
