package org.apache.spark.shuffle.faro.compat;

import java.lang.reflect.Field;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import org.apache.spark.unsafe.Platform;

/** Reaches members that are private, or that belong to a library which Faro is not built with. */
public final class Reflect {
  private Reflect() {}

  /** Work by reflection. */
  public interface Action<T> {
    T run() throws ReflectiveOperationException;
  }

  /** What the called code throws comes out as it is. */
  public static <T> T run(Action<T> action) {
    try {
      return action.run();
    } catch (InvocationTargetException e) {
      Platform.throwException(e.getCause());
      throw new AssertionError(e);
    } catch (ReflectiveOperationException e) {
      throw new IllegalStateException("Faro does not know this build of Spark or Comet: " + e, e);
    }
  }

  public static <T> T get(Object owner, String name) {
    return Erased.cast(run(() -> field(owner.getClass(), name).get(owner)));
  }

  public static void set(Object owner, String name, Object value) {
    run(
        () -> {
          field(owner.getClass(), name).set(owner, value);
          return null;
        });
  }

  /** Calls a method without arguments that {@code type} declares. */
  public static <T> T call(Class<?> type, Object owner, String name) {
    return run(
        () -> {
          Method method = type.getDeclaredMethod(name);
          method.setAccessible(true);
          return Erased.cast(method.invoke(owner));
        });
  }

  public static <T> T call(Object owner, String name) {
    return call(owner.getClass(), owner, name);
  }

  private static Field field(Class<?> type, String name) throws NoSuchFieldException {
    for (Field field : type.getDeclaredFields()) {
      // Scala prefixes the name of a private field that an inner class uses.
      if (field.getName().equals(name) || field.getName().endsWith("$$" + name)) {
        field.setAccessible(true);
        return field;
      }
    }
    throw new NoSuchFieldException(type.getName() + "." + name);
  }
}
