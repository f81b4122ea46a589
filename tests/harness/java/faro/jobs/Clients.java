package faro.jobs;

import java.lang.reflect.Field;
import java.lang.reflect.Method;
import org.apache.spark.SparkEnv;

/** Reaches into the client that this JVM's tasks share. */
public final class Clients {
  private Clients() {}

  /**
   * Stops it as a panic on one of its threads does. No outside fault causes such a panic, so the
   * JNI crate's own test covers the step from the panic to the stop.
   */
  @SuppressWarnings("deprecation") // Spark 4.3 deprecates the only way to the shuffle manager.
  public static void stopAsAfterAPanic() throws ReflectiveOperationException {
    Object shared = field(SparkEnv.get().shuffleManager(), "client");
    Object client = field(field(field(shared, "keeper"), "client"), "client");
    Class<?> exports = client.getClass().getClassLoader().loadClass("faro.client.Native");
    Method stop = exports.getDeclaredMethod("stop", long.class);
    stop.setAccessible(true);
    stop.invoke(null, field(client, "address"));
  }

  private static Object field(Object owner, String name) throws ReflectiveOperationException {
    Field field = owner.getClass().getDeclaredField(name);
    field.setAccessible(true);
    return field.get(owner);
  }
}
