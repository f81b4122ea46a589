package org.apache.spark.shuffle.faro.driver;

import java.lang.ref.Reference;
import java.nio.charset.StandardCharsets;
import java.util.Map;
import org.apache.spark.api.python.PythonAccumulatorV2;
import org.apache.spark.shuffle.faro.compat.Reflect;
import org.apache.spark.util.AccumulatorContext$;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Has a PySpark driver run Python's collector. Its references to Java objects lie in cycles, so a
 * DataFrame that the program has dropped keeps its shuffles until then.
 *
 * <p>The JVM's only way to call on Python is to update an accumulator. This update goes to one that
 * no program sees, and its amount is the result of {@code gc.collect()}.
 */
final class PythonGarbage {
  private static final Logger LOG = LoggerFactory.getLogger(PythonGarbage.class);

  /** A pickle, in the text protocol. PySpark's own accumulators have ids from -2 upwards. */
  private static final String UPDATE =
      // Accumulator(-7450, 0, INT_ACCUMULATOR_PARAM), which registers itself.
      "cpyspark.accumulators\nAccumulator\n"
          + "(I-7450\nI0\ncpyspark.accumulators\nINT_ACCUMULATOR_PARAM\ntR0"
          // (-7450, gc.collect())
          + "(I-7450\ncgc\ncollect\n(tRt.";

  /** Accumulators up to this id are those of earlier applications in this JVM. */
  private final long startId = AccumulatorContext$.MODULE$.newId();

  /** Does nothing in other drivers. Python lets go of the Java objects within a second of this. */
  void collect() {
    Map<Long, Reference<?>> accumulators = Reflect.get(AccumulatorContext$.MODULE$, "originals");
    accumulators.forEach(
        (id, reference) -> {
          Object accumulator = reference.get();
          if (id > startId && accumulator instanceof PythonAccumulatorV2) {
            send((PythonAccumulatorV2) accumulator);
          }
        });
  }

  private static void send(PythonAccumulatorV2 toPython) {
    PythonAccumulatorV2 update = toPython.copyAndReset();
    update.add(UPDATE.getBytes(StandardCharsets.US_ASCII));
    try {
      toPython.merge(update);
    } catch (Exception e) {
      LOG.warn("Could not have Python collect its garbage: {}", e.toString());
    }
  }
}
