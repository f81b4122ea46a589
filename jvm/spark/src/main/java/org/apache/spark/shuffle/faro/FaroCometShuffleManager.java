package org.apache.spark.shuffle.faro;

import faro.client.ReadRequest;
import java.util.List;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.SparkConf;
import org.apache.spark.TaskContext;
import org.apache.spark.shuffle.BaseShuffleHandle;
import org.apache.spark.shuffle.ShuffleHandle;
import org.apache.spark.shuffle.ShuffleReadMetricsReporter;
import org.apache.spark.shuffle.ShuffleReader;
import org.apache.spark.shuffle.ShuffleWriteMetricsReporter;
import org.apache.spark.shuffle.ShuffleWriter;
import org.apache.spark.shuffle.faro.compat.Erased;
import org.apache.spark.shuffle.faro.compat.Reflect;
import org.apache.spark.shuffle.faro.driver.Driver;
import org.apache.spark.shuffle.faro.read.CometInMapOrder;
import org.apache.spark.shuffle.faro.read.CometReader;
import org.apache.spark.shuffle.faro.read.InMapOrder;
import org.apache.spark.shuffle.faro.read.TrackerLookup;
import org.apache.spark.shuffle.faro.task.TaskShuffle;
import org.apache.spark.shuffle.faro.write.DelegatingWriter;
import org.apache.spark.sql.comet.execution.shuffle.CometShuffleManager;

/**
 * Sends Comet's shuffles through Faro, and Spark's too. Name this class in {@code
 * spark.shuffle.manager}. It extends Comet's manager, since Comet turns itself off under any other.
 */
public final class FaroCometShuffleManager extends CometShuffleManager {
  private static final String COMETS_CLASSES = "org.apache.spark.sql.comet.";

  private final FaroShuffleManager faro;
  private volatile boolean hasOutputPlugin;

  /** Called by Spark, on the driver and on each executor. */
  public FaroCometShuffleManager(SparkConf conf) {
    super(conf);
    ClassLoader comet = CometShuffleManager.class.getClassLoader();
    Class<?> about = Reflect.run(() -> comet.loadClass("org.apache.comet.package"));
    Startup.checkComet(Reflect.call(about, null, "COMET_VERSION"));
    faro = new FaroShuffleManager(conf);
  }

  @Override
  public <K, V, C> ShuffleHandle registerShuffle(
      int shuffleId, ShuffleDependency<K, V, C> dependency) {
    if (!isComets(dependency)) {
      return faro.registerShuffle(shuffleId, dependency);
    }
    faro.serveBlockFetches();
    Driver.of(dependency).registerOpaque(shuffleId, dependency);
    return super.registerShuffle(shuffleId, dependency);
  }

  @Override
  public <K, V> ShuffleWriter<K, V> getWriter(
      ShuffleHandle handle,
      long attempt,
      TaskContext context,
      ShuffleWriteMetricsReporter metrics) {
    if (!isComets(handle)) {
      return faro.getWriter(handle, attempt, context, metrics);
    }
    BaseShuffleHandle<K, V, Object> base = Erased.cast(handle);
    TaskShuffle<K, V, ?> shuffle = faro.client().forWriting(base.dependency(), context);
    if (!hasOutputPlugin) {
      faro.loadingOutputPlugin(
          () -> Reflect.call(CometShuffleManager.class, this, "shuffleExecutorComponents"));
      hasOutputPlugin = true;
    }
    ShuffleWriter<K, V> writer = super.getWriter(handle, attempt, context, metrics);
    return shuffle == null
        ? writer
        : new DelegatingWriter<>(writer, shuffle, attempt, metrics, shuffleBlockResolver());
  }

  @Override
  public <K, C> ShuffleReader<K, C> getReader(
      ShuffleHandle handle,
      int startMap,
      int endMap,
      int startPartition,
      int endPartition,
      TaskContext context,
      ShuffleReadMetricsReporter metrics) {
    if (!isComets(handle)) {
      return faro.getReader(
          handle, startMap, endMap, startPartition, endPartition, context, metrics);
    }
    BaseShuffleHandle<K, Object, C> base = Erased.cast(handle);
    TaskShuffle<K, Object, C> shuffle = faro.client().forReading(base.dependency(), context);
    ReadRequest request =
        TrackerLookup.request(shuffle, startMap, endMap, startPartition, endPartition);
    if (request != null) {
      return new CometReader<>(shuffle, request, metrics);
    }
    List<Integer> bounds = InMapOrder.bounds(base.dependency(), startMap, endMap);
    if (bounds == null) {
      return super.getReader(
          handle, startMap, endMap, startPartition, endPartition, context, metrics);
    }
    return new CometInMapOrder<>(
        bounds,
        (from, to) -> getReader(handle, from, to, startPartition, endPartition, context, metrics));
  }

  @Override
  public boolean unregisterShuffle(int shuffleId) {
    faro.unregisterShuffle(shuffleId);
    return super.unregisterShuffle(shuffleId);
  }

  /** See {@link FaroShuffleManager#serveBlockFetches}. */
  void serveBlockFetches() {
    faro.serveBlockFetches();
  }

  @Override
  public void stop() {
    faro.stop();
    super.stop();
  }

  private static boolean isComets(Object dependencyOrHandle) {
    return dependencyOrHandle.getClass().getName().startsWith(COMETS_CLASSES);
  }
}
