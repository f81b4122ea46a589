package org.apache.spark.shuffle.faro;

import org.apache.spark.SparkConf;
import org.apache.spark.internal.config.package$;
import org.apache.spark.shuffle.api.ShuffleDataIO;
import org.apache.spark.shuffle.api.ShuffleDriverComponents;
import org.apache.spark.shuffle.api.ShuffleExecutorComponents;

/** Public only so that Spark can make it. {@link FaroShuffleManager} configures it by itself. */
public final class FaroShuffleDataIO implements ShuffleDataIO {
  private final SparkConf conf;

  /** Called by Spark. */
  public FaroShuffleDataIO(SparkConf conf) {
    String manager = FaroShuffleManager.class.getName();
    if (!manager.equals(conf.get(package$.MODULE$.SHUFFLE_MANAGER()))) {
      throw new IllegalArgumentException(
          Startup.IO_PLUGIN + " names Faro, which needs spark.shuffle.manager=" + manager);
    }
    this.conf = conf;
  }

  @Override
  public ShuffleDriverComponents driver() {
    return new Driver(conf);
  }

  @Override
  public ShuffleExecutorComponents executor() {
    return new OutputRouter(conf);
  }
}
