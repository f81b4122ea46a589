package org.apache.spark.shuffle.faro;

import faro.client.ReadRequest;
import java.util.List;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.SparkConf;
import org.apache.spark.SparkEnv;
import org.apache.spark.TaskContext;
import org.apache.spark.shuffle.BaseShuffleHandle;
import org.apache.spark.shuffle.ShuffleHandle;
import org.apache.spark.shuffle.ShuffleReadMetricsReporter;
import org.apache.spark.shuffle.ShuffleReader;
import org.apache.spark.shuffle.ShuffleWriteMetricsReporter;
import org.apache.spark.shuffle.ShuffleWriter;
import org.apache.spark.shuffle.faro.compat.Erased;
import org.apache.spark.shuffle.faro.driver.Driver;
import org.apache.spark.shuffle.faro.read.BlockFetches;
import org.apache.spark.shuffle.faro.read.InMapOrder;
import org.apache.spark.shuffle.faro.read.RecordReader;
import org.apache.spark.shuffle.faro.read.TrackerLookup;
import org.apache.spark.shuffle.faro.settings.Defaults;
import org.apache.spark.shuffle.faro.settings.Settings;
import org.apache.spark.shuffle.faro.task.SharedClient;
import org.apache.spark.shuffle.faro.task.TaskShuffle;
import org.apache.spark.shuffle.faro.write.DelegatingWriter;
import org.apache.spark.shuffle.faro.write.RecordWriter;
import org.apache.spark.shuffle.sort.SortShuffleManager;

/**
 * Sends Spark's shuffles through Faro. Name this class in {@code spark.shuffle.manager}.
 *
 * <p>It extends Spark's manager to reach Spark's own writers, to fall back on it, and because Spark
 * SQL copies every row before it hands it to any other kind of manager. In return, rows must be
 * serialized as they arrive, which both write paths do.
 *
 * <p>A task's class loader may have a copy of this jar of its own, or none. So nothing that travels
 * with a task is of Faro's classes: handles are Spark's own, and the driver is asked for the rest.
 */
public final class FaroShuffleManager extends SortShuffleManager {
  private final SparkConf conf;
  private final Defaults defaults;
  private final SharedClient client;
  private final String driverRelease;
  private volatile boolean hasOutputPlugin;

  /** Called by Spark, on the driver and on each executor. */
  public FaroShuffleManager(SparkConf conf) {
    super(Startup.prepare(conf));
    this.conf = conf;
    client = new SharedClient(new Settings(conf));
    defaults = Startup.setDefaults(conf);
    // Only a driver of the first release leaves it unset.
    driverRelease = conf.get(Settings.DRIVER_RELEASE, "0.1.0");
    // An executor's first task may fetch blocks without ever coming here.
    if (!Startup.isDriver(conf) && SparkEnv.get() != null) {
      serveBlockFetches();
    } else if (!Startup.isDriver(conf)) {
      String plugins = conf.get("spark.plugins", "");
      conf.set("spark.plugins", plugins + "," + ExecutorStart.class.getName());
    }
  }

  @Override
  public <K, V, C> ShuffleHandle registerShuffle(
      int shuffleId, ShuffleDependency<K, V, C> dependency) {
    serveBlockFetches();
    Driver.of(dependency).register(shuffleId, dependency);
    return super.registerShuffle(shuffleId, dependency);
  }

  @Override
  public <K, V> ShuffleWriter<K, V> getWriter(
      ShuffleHandle handle,
      long attempt,
      TaskContext context,
      ShuffleWriteMetricsReporter metrics) {
    BaseShuffleHandle<K, V, Object> base = Erased.cast(handle);
    TaskShuffle<K, V, ?> shuffle = client().forWriting(base.dependency(), context);
    if (shuffle != null && shuffle.usesFarosWriter) {
      return new RecordWriter<>(shuffle, attempt, metrics);
    }
    if (!hasOutputPlugin) {
      // A real writer needs the task's class loader for its serializer. So the first one is a plain
      // one, which holds nothing and is thrown away.
      ShuffleHandle plain = new BaseShuffleHandle<>(handle.shuffleId(), base.dependency());
      loadingOutputPlugin(() -> super.getWriter(plain, attempt, context, metrics));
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
    BaseShuffleHandle<K, Object, C> base = Erased.cast(handle);
    TaskShuffle<K, Object, C> shuffle = client().forReading(base.dependency(), context);
    ReadRequest request =
        TrackerLookup.request(shuffle, startMap, endMap, startPartition, endPartition);
    if (request != null) {
      return new RecordReader<>(shuffle, request, metrics);
    }
    List<Integer> bounds = InMapOrder.bounds(base.dependency(), startMap, endMap);
    if (bounds == null) {
      return super.getReader(
          handle, startMap, endMap, startPartition, endPartition, context, metrics);
    }
    return new InMapOrder<>(
        bounds,
        (from, to) -> getReader(handle, from, to, startPartition, endPartition, context, metrics));
  }

  @Override
  public void stop() {
    client.close();
    defaults.withdraw();
    super.stop();
  }

  /** For a task's use. */
  SharedClient client() {
    Startup.checkRelease(driverRelease);
    return client;
  }

  /** Lets those who fetch shuffle blocks for themselves reach Faro. */
  void serveBlockFetches() {
    BlockFetches.install(SparkEnv.get().blockManager(), this::client);
  }

  /**
   * Runs a call by which Spark's or Comet's manager loads {@link FaroShuffleDataIO}. They do so for
   * their first writer, through the thread's class loader, and that must be this class's loader.
   */
  synchronized void loadingOutputPlugin(Runnable call) {
    Thread thread = Thread.currentThread();
    ClassLoader tasks = thread.getContextClassLoader();
    thread.setContextClassLoader(FaroShuffleManager.class.getClassLoader());
    conf.set(Startup.IO_PLUGIN, FaroShuffleDataIO.class.getName());
    try {
      call.run();
    } finally {
      conf.remove(Startup.IO_PLUGIN);
      thread.setContextClassLoader(tasks);
    }
  }
}
