package org.apache.spark.shuffle.faro.compat;

/** Spark's shuffle interface loses type arguments on the way. This unchecked cast restores them. */
public final class Erased {
  private Erased() {}

  @SuppressWarnings("unchecked")
  public static <T> T cast(Object value) {
    return (T) value;
  }
}
