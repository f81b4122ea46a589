package faro.upstream;

import org.apache.spark.ShuffleSuite;

/** Spark's suite is abstract, and ignores the system properties that configure the other suites. */
public final class FaroShuffleSuite extends ShuffleSuite {
  private static final long serialVersionUID = 1L;

  public FaroShuffleSuite() {
    for (String key : new String[] {"spark.shuffle.manager", "spark.faro.masters"}) {
      conf().set(key, System.getProperty(key));
    }
    conf().set("spark.executor.extraClassPath", System.getProperty("java.class.path"));
  }
}
