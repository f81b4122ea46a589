package org.apache.spark.shuffle.faro.driver;

import faro.client.App;
import faro.client.Client;
import faro.client.FaroException;
import java.util.Collections;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import org.apache.spark.MapOutputTrackerMaster;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.SparkConf;
import org.apache.spark.SparkContext;
import org.apache.spark.SparkEnv;
import org.apache.spark.scheduler.TaskSchedulerImpl;
import org.apache.spark.shuffle.api.ShuffleDriverComponents;
import org.apache.spark.shuffle.faro.settings.Defaults;
import org.apache.spark.shuffle.faro.settings.Settings;
import org.apache.spark.util.ThreadUtils;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The driver's part: opens the app in Faro, creates and removes its shuffles, and ends it. */
public final class Driver implements ShuffleDriverComponents {
  private static final Logger LOG = LoggerFactory.getLogger(Driver.class);

  /**
   * How long a removal may hold up one of Spark's threads. Data that is never removed goes when the
   * app's lease ends.
   */
  private static final long REMOVAL_WAIT_SECONDS = 3;

  private final SparkConf conf;
  private final Defaults defaults;
  private final Settings settings;
  private final SparkEnv env = SparkEnv.get();
  private final MapOutputTrackerMaster tracker = (MapOutputTrackerMaster) env.mapOutputTracker();
  private final ShuffleRegistry shuffles = new ShuffleRegistry(tracker);
  private final Planners planners;
  private final ExecutorService removals =
      ThreadUtils.newDaemonSingleThreadExecutor("faro-removal");

  private Client client;
  private LossRecovery recovery;

  /** Null when the application has fallen back on Spark's own shuffle. */
  private App app;

  /** Spark makes this object while its context is still starting, so the first shuffle sets it. */
  private volatile SparkContext context;

  public Driver(SparkConf conf) {
    this.conf = conf;
    defaults = new Defaults(conf);
    settings = new Settings(conf);
    planners = new Planners(settings.client.networkTimeoutMs);
  }

  @Override
  public Map<String, String> initializeApplication() {
    // YARN reuses Spark's id when it retries a driver, so a random suffix tells the runs apart.
    long random = UUID.randomUUID().getLeastSignificantBits();
    String tenant = settings.tenant.isEmpty() ? "" : settings.tenant + "/";
    String id = String.format("%s%s-%016x", tenant, conf.getAppId(), random);
    try {
      client = new Client(settings.client, settings.secretFile, planners);
      app = client.openApp(id, settings.leaseMs);
    } catch (FaroException e) {
      fallBack(e);
    }
    if (app != null) {
      String masters = settings.client.masters;
      LOG.info("Shuffling through Faro at {} as app {}, with {}", masters, id, settings);
      // No output is local, and reading all of one map suits partition-major storage badly.
      defaults.set("spark.sql.adaptive.localShuffleReader.enabled", "false");
      recovery = new LossRecovery(client, shuffles, tracker, settings.client.networkTimeoutMs);
    }
    DriverEndpoint endpoint = new DriverEndpoint(env.rpcEnv(), app, shuffles, recovery);
    env.rpcEnv().setupEndpoint(DriverEndpoint.NAME, endpoint);
    return Collections.emptyMap();
  }

  private void fallBack(FaroException cause) {
    String setting = Settings.MASTERS + "=" + settings.client.masters;
    String problem = "Cannot use Faro (" + setting + "): " + cause.getMessage();
    if (cause.isInvalid()) {
      throw new IllegalArgumentException(problem);
    }
    if (!settings.fallback) {
      throw new FaroException(
          problem + ". To run on Spark's own shuffle instead, set " + Settings.FALLBACK + "=true");
    }
    LOG.warn("{}. This application is running on Spark's own shuffle", problem);
  }

  @Override
  public boolean supportsReliableStorage() {
    return app != null;
  }

  /** Starts to plan a shuffle, unless the application has fallen back. */
  public void register(int shuffleId, ShuffleDependency<?, ?, ?> dependency) {
    if (app == null) {
      return;
    }
    takeContext(dependency.rdd().context());
    // Spark allows shuffles with no maps or no partitions. They get a plan that stays unused.
    int maps = Math.max(1, dependency.rdd().getNumPartitions());
    int partitions = Math.max(1, dependency.partitioner().numPartitions());
    Planning planning = new Planning(() -> plan(shuffleId, maps, partitions));
    boolean sortable =
        dependency.serializer().supportsRelocationOfSerializedObjects()
            && !dependency.mapSideCombine();
    String codec = sortable ? settings.codec : null;
    shuffles.add(shuffleId, dependency, planning, codec);
    LOG.debug("Shuffle {} uses {}", shuffleId, codec == null ? "Spark's writers" : "Faro's writer");
  }

  private synchronized void takeContext(SparkContext started) {
    if (context == null) {
      SchedulerSwitches.turnOff(started);
      context = started;
    }
  }

  private CompletableFuture<byte[]> plan(int id, int maps, int partitions) {
    int replicas = (int) settings.client.replicas;
    return planners.submit(
        id, () -> app.createShuffle(id, maps, partitions, settings.storageLevel, replicas));
  }

  @Override
  public void removeShuffle(int shuffleId, boolean blocking) {
    ShuffleRegistry.Entry shuffle = shuffles.find(shuffleId);
    if (shuffle != null) {
      // Spark may write the shuffle again at any time. Those tasks come after the tracker has
      // forgotten it, so their ids are above this unused one, and the removal cannot touch them.
      TaskSchedulerImpl scheduler = (TaskSchedulerImpl) context.taskScheduler();
      long highestAttempt = scheduler.newTaskId();
      tracker.unregisterShuffle(shuffleId);
      shuffles.dropIfUnreachable(shuffle);
      Future<?> removal = removals.submit(() -> removeData(shuffleId, highestAttempt));
      if (blocking) {
        awaitBriefly(removal);
      }
    }
    // This message makes executors drop what Spark's own writers left there. It also makes the
    // tracker forget the shuffle a second time, perhaps while Spark is writing it again, so it is
    // not sent for shuffles that Faro's writer wrote.
    if (shuffle == null || shuffle.codec == null) {
      env.blockManager().master().removeShuffle(shuffleId, blocking);
    }
  }

  private void removeData(int shuffleId, long highestAttempt) {
    try {
      app.removeShuffle(shuffleId, highestAttempt);
    } catch (FaroException e) {
      LOG.warn("Faro has not confirmed the removal of shuffle {}: {}", shuffleId, e.getMessage());
    }
  }

  @Override
  public void cleanupApplication() {
    defaults.withdraw();
    removals.shutdownNow();
    planners.shutdown();
    if (app != null) {
      recovery.close();
      ExecutorService ending = ThreadUtils.newDaemonSingleThreadExecutor("faro-end");
      awaitBriefly(ending.submit(this::removeApp));
      ending.shutdown();
    }
    // Closing the app waits for its running calls. Closing the client first makes them fail.
    if (client != null) {
      client.close();
    }
    if (app != null) {
      app.close();
    }
  }

  private void removeApp() {
    try {
      app.remove();
    } catch (FaroException e) {
      LOG.warn("This app's data stays in Faro until its lease ends: {}", e.getMessage());
    }
  }

  private static void awaitBriefly(Future<?> removal) {
    try {
      removal.get(REMOVAL_WAIT_SECONDS, TimeUnit.SECONDS);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    } catch (ExecutionException | TimeoutException e) {
      LOG.warn("Going on before Faro has confirmed a removal: {}", e.toString());
    }
  }
}
