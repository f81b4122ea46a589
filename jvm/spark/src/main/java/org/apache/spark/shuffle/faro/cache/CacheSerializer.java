package org.apache.spark.shuffle.faro.cache;

import java.io.Serializable;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.util.function.BiConsumer;
import org.apache.spark.rdd.RDD;
import org.apache.spark.shuffle.faro.compat.Erased;
import org.apache.spark.shuffle.faro.compat.Reflect;
import org.apache.spark.sql.columnar.CachedBatch;
import org.apache.spark.sql.columnar.CachedBatchSerializer;
import org.apache.spark.sql.execution.columnar.InMemoryRelation$;
import org.apache.spark.sql.internal.SQLConf;
import org.apache.spark.util.Utils;
import scala.Option;

/**
 * Wraps the serializer that makes a cached DataFrame's batches, and passes those through Faro.
 *
 * <p>It is a proxy, since the interface differs between Spark's lines and between Scala's. And it
 * takes the serializer's place in Spark's own field, so the user's choice stays in the conf.
 */
public final class CacheSerializer implements InvocationHandler {
  /** Lets tasks get the wrapped serializer in the proxy's place. */
  public interface Replaced extends Serializable {
    Object writeReplace();
  }

  private final BiConsumer<Integer, Integer> onCache;
  private Object wrapped;

  private CacheSerializer(BiConsumer<Integer, Integer> onCache) {
    this.onCache = onCache;
  }

  /** {@code onCache} gets the ids of each new {@link CachedPartitions} and of its shuffle. */
  public static void install(BiConsumer<Integer, Integer> onCache) {
    Class<?>[] types = {CachedBatchSerializer.class, Replaced.class};
    ClassLoader loader = CacheSerializer.class.getClassLoader();
    Object proxy = Proxy.newProxyInstance(loader, types, new CacheSerializer(onCache));
    Reflect.set(InMemoryRelation$.MODULE$, "ser", Option.apply(proxy));
  }

  /** Spark's field outlives the application. */
  public static void uninstall() {
    InMemoryRelation$.MODULE$.clearSerializer();
  }

  @Override
  public Object invoke(Object proxy, Method method, Object[] arguments) {
    switch (method.getName()) {
      case "equals":
        return proxy == arguments[0];
      case "writeReplace":
        return wrapped();
      case "convertInternalRowToCachedBatch":
      case "convertColumnarBatchToCachedBatch":
        RDD<CachedBatch> batches = Erased.cast(delegate(method, arguments));
        CachedPartitions inFaro = CachedPartitions.of(batches);
        onCache.accept(inFaro.id(), inFaro.shuffleId());
        return inFaro;
      default:
        return delegate(method, arguments);
    }
  }

  private Object delegate(Method method, Object[] arguments) {
    return Reflect.run(() -> method.invoke(wrapped(), arguments));
  }

  /** Made at first use, as Spark does, since a session may set the key after the context starts. */
  private synchronized Object wrapped() {
    if (wrapped == null) {
      String name = SQLConf.get().getConfString("spark.sql.cache.serializer");
      ClassLoader loader = Utils.getContextOrSparkClassLoader();
      wrapped = Reflect.run(() -> loader.loadClass(name).getConstructor().newInstance());
    }
    return wrapped;
  }
}
