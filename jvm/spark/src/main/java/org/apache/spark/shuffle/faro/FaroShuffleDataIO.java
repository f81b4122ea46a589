package org.apache.spark.shuffle.faro;

import org.apache.spark.SparkConf;
import org.apache.spark.shuffle.api.ShuffleDataIO;
import org.apache.spark.shuffle.api.ShuffleDriverComponents;
import org.apache.spark.shuffle.api.ShuffleExecutorComponents;
import org.apache.spark.shuffle.faro.driver.Driver;
import org.apache.spark.shuffle.faro.write.OutputRouter;

/**
 * Spark's second entry point: it supplies the driver's part, and the output for Spark's own
 * writers. Users need not name it, since {@link FaroShuffleManager} puts it in the conf.
 */
public final class FaroShuffleDataIO implements ShuffleDataIO {
  private final SparkConf conf;

  /** Called by Spark. */
  public FaroShuffleDataIO(SparkConf conf) {
    String manager = FaroShuffleManager.class.getName();
    if (!manager.equals(conf.get(Startup.MANAGER, "")) && !Startup.namesCometManager(conf)) {
      throw new IllegalArgumentException(
          Startup.IO_PLUGIN + " names Faro, which needs spark.shuffle.manager=" + manager);
    }
    this.conf = conf;
  }

  @Override
  public ShuffleDriverComponents driver() {
    // Spark has read it. In a copy of the conf, it would stop an application that has no Faro.
    conf.remove(Startup.IO_PLUGIN);
    return new Driver(conf);
  }

  @Override
  public ShuffleExecutorComponents executor() {
    return new OutputRouter(conf);
  }
}
