package org.apache.spark.shuffle.faro.compat;

import java.lang.reflect.Field;
import org.apache.spark.serializer.Serializer;

/**
 * Spark SQL's serializer writes each row as a big-endian length and its bytes. {@code RowEncoder}
 * and {@code RowDecoder} do the same without its layers of buffered streams.
 *
 * <p>This class refers to no class of Spark SQL, so RDD jobs run where Spark SQL is not installed.
 */
public final class RowFormat {
  private static final String SERIALIZER = "org.apache.spark.sql.execution.UnsafeRowSerializer";

  private RowFormat() {}

  /** False too where a vendor has changed the serializer's fields, and so perhaps its format. */
  public static boolean isUsedBy(Serializer serializer) {
    if (!serializer.getClass().getName().equals(SERIALIZER)) {
      return false;
    }
    Field[] fields = serializer.getClass().getDeclaredFields();
    return fields.length == 2
        && fields[0].getName().equals("numFields")
        && fields[1].getName().equals("dataSize");
  }

  public static int fields(Serializer serializer) {
    return Reflect.get(serializer, "numFields");
  }
}
