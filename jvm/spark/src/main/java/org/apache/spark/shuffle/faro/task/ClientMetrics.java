package org.apache.spark.shuffle.faro.task;

import com.codahale.metrics.Gauge;
import com.codahale.metrics.MetricRegistry;
import java.util.function.LongSupplier;
import org.apache.spark.metrics.source.Source;

/** Shows an executor's use of native memory to Spark's metrics sinks. */
final class ClientMetrics implements Source {
  private final MetricRegistry registry = new MetricRegistry();

  ClientMetrics(LongSupplier memoryInUse) {
    Gauge<Long> memory = memoryInUse::getAsLong;
    registry.register("nativeMemoryBytes", memory);
  }

  @Override
  public String sourceName() {
    return "faro";
  }

  @Override
  public MetricRegistry metricRegistry() {
    return registry;
  }
}
