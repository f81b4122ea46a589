package org.apache.spark.shuffle.faro;

import java.util.Map;
import org.apache.spark.SparkEnv;
import org.apache.spark.api.plugin.DriverPlugin;
import org.apache.spark.api.plugin.ExecutorPlugin;
import org.apache.spark.api.plugin.PluginContext;
import org.apache.spark.api.plugin.SparkPlugin;
import org.apache.spark.shuffle.faro.compat.Reflect;

/**
 * Spark 3.5 makes the shuffle manager before the block manager. So on its executors, the manager
 * adds this plugin to the conf, to be called again once both exist.
 */
public final class ExecutorStart implements SparkPlugin, ExecutorPlugin {
  @Override
  public DriverPlugin driverPlugin() {
    return null;
  }

  @Override
  public ExecutorPlugin executorPlugin() {
    return this;
  }

  /** By reflection, since this class may come from another copy of the jar than the manager. */
  @Override
  @SuppressWarnings("deprecation") // Spark 4.3 deprecates the only way to the shuffle manager.
  public void init(PluginContext context, Map<String, String> fromDriver) {
    Reflect.call(SparkEnv.get().shuffleManager(), "serveBlockFetches");
  }
}
