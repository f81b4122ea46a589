package org.apache.spark.shuffle.faro.driver;

import faro.client.FaroException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.IntConsumer;
import org.apache.spark.scheduler.TaskInfo;
import org.apache.spark.util.ThreadUtils;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Gives room in Faro back: that of shuffles, of attempts that ended in vain, and of the app. */
final class Removals implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Removals.class);

  /**
   * How long a removal may hold up another thread. Data that is never removed goes when the app's
   * lease ends.
   */
  private static final long WAIT_SECONDS = 3;

  private final AppLink link;
  private final ShuffleRegistry shuffles;
  private final IntConsumer cleanUp;
  private final PythonGarbage python = new PythonGarbage();
  private final ExecutorService remover = ThreadUtils.newDaemonSingleThreadExecutor("faro-removal");
  private final ScheduledExecutorService collector =
      ThreadUtils.newDaemonSingleThreadScheduledExecutor("faro-collection");

  /** The attempts that wait for the remover, which takes all of a shuffle's at once. */
  private final Map<ShuffleRegistry.Entry, List<TaskInfo>> ended = new HashMap<>();

  /** The collection that has not begun yet, or null. All who ask meanwhile share it. */
  private CompletableFuture<Void> nextCollection;

  private long restUntilNanos = System.nanoTime();

  /** {@code cleanUp} has Spark drop a shuffle that has become unreachable. */
  Removals(AppLink link, ShuffleRegistry shuffles, IntConsumer cleanUp) {
    this.link = link;
    this.shuffles = shuffles;
    this.cleanUp = cleanUp;
  }

  /** Removes a shuffle's attempts up to an id, in the background. */
  Future<?> removeShuffle(int shuffleId, long highestAttempt) {
    Runnable removal = () -> link.app().removeShuffle(shuffleId, highestAttempt);
    return remover.submit(() -> run("shuffle " + shuffleId, removal));
  }

  /** Removes an attempt that Spark has not registered, and never will. */
  synchronized void discard(ShuffleRegistry.Entry shuffle, TaskInfo task) {
    if (!ended.containsKey(shuffle) && !remover.isShutdown()) {
      remover.execute(() -> run("failed attempts", () -> discardEnded(shuffle)));
    }
    ended.computeIfAbsent(shuffle, key -> new ArrayList<>()).add(task);
  }

  private void discardEnded(ShuffleRegistry.Entry shuffle) {
    List<TaskInfo> tasks;
    synchronized (this) {
      tasks = ended.remove(shuffle);
    }
    int[] maps = tasks.stream().mapToInt(TaskInfo::partitionId).toArray();
    long[] attempts = tasks.stream().mapToLong(TaskInfo::taskId).toArray();
    link.shuffle(shuffle.plan).discard(maps, attempts);
  }

  /**
   * Removes all shuffles that are unreachable now. Spark would wait for a garbage collection, which
   * on a driver with a roomy heap may be half an hour away.
   */
  synchronized CompletableFuture<Void> reclaim() {
    if (nextCollection == null) {
      nextCollection = new CompletableFuture<>();
      collector.schedule(this::collect, restUntilNanos - System.nanoTime(), TimeUnit.NANOSECONDS);
    }
    return nextCollection;
  }

  private void collect() {
    CompletableFuture<Void> collection;
    synchronized (this) {
      collection = nextCollection;
      nextCollection = null;
    }
    try {
      if (!shuffles.inFaro().isEmpty()) {
        collectGarbage();
      }
      for (ShuffleRegistry.Entry shuffle : shuffles.inFaro()) {
        if (shuffle.get() == null) {
          cleanUp.accept(shuffle.shuffleId);
        }
      }
      awaitBriefly(remover.submit(() -> {}));
    } finally {
      collection.complete(null);
    }
  }

  /** However many writers ask, the driver gets at least as long to work as this stops it. */
  private void collectGarbage() {
    long start = System.nanoTime();
    python.collect();
    System.gc();
    long end = System.nanoTime();
    synchronized (this) {
      restUntilNanos = end + Math.max(end - start, TimeUnit.MILLISECONDS.toNanos(250));
    }
  }

  /** Removes all of the app's data. */
  @Override
  public void close() {
    synchronized (this) {
      remover.shutdownNow();
    }
    collector.shutdownNow();
    if (link != null && link.app() != null) {
      ExecutorService ending = ThreadUtils.newDaemonSingleThreadExecutor("faro-end");
      awaitBriefly(ending.submit(() -> run("this application", link.app()::remove)));
      ending.shutdown();
    }
  }

  private static void run(String what, Runnable removal) {
    try {
      removal.run();
    } catch (FaroException e) {
      LOG.warn("Faro has not confirmed the removal of {}: {}", what, e.getMessage());
    }
  }

  static void awaitBriefly(Future<?> removal) {
    try {
      removal.get(WAIT_SECONDS, TimeUnit.SECONDS);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    } catch (ExecutionException | TimeoutException e) {
      LOG.warn("Going on before Faro has confirmed a removal: {}", e.toString());
    }
  }
}
