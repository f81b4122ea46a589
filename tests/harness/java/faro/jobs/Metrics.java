package faro.jobs;

import org.apache.spark.SparkEnv;
import org.apache.spark.metrics.MetricsSystem;

/** Py4J cannot reflect on every line's {@code SparkEnv}. */
public final class Metrics {
  private Metrics() {}

  public static MetricsSystem ofTheDriver() {
    return SparkEnv.get().metricsSystem();
  }
}
