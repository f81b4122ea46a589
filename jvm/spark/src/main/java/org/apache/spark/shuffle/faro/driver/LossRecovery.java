package org.apache.spark.shuffle.faro.driver;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.Callable;
import java.util.concurrent.CancellationException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Future;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.function.LongPredicate;
import java.util.stream.IntStream;
import org.apache.spark.MapOutputTrackerMaster;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.ShuffleStatus;
import org.apache.spark.SparkContext;
import org.apache.spark.rdd.DeterministicLevel;
import org.apache.spark.rdd.RDD;
import org.apache.spark.scheduler.MapStatus;
import org.apache.spark.shuffle.faro.compat.Shim;
import org.apache.spark.util.ThreadUtils;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import scala.Option;

/**
 * Makes Spark forget all lost map groups at once, when a reader reports the first.
 *
 * <p>A fetch failure clears one group of one shuffle and costs the stage an attempt, so one lost
 * server under many shuffles would use them all up.
 */
final class LossRecovery implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(LossRecovery.class);

  private static final class Report {
    final int shuffleId;
    final int map;
    final long attempt;
    final CompletableFuture<Void> answer = new CompletableFuture<>();

    Report(int shuffleId, int map, long attempt) {
      this.shuffleId = shuffleId;
      this.map = map;
      this.attempt = attempt;
    }
  }

  private final AppLink link;
  private final ShuffleRegistry shuffles;
  private final MapOutputTrackerMaster tracker;
  private final long checkTimeoutMs;

  /** Holds at most one report for each running task, which waits for its answer. */
  private final BlockingQueue<Report> reports = new LinkedBlockingQueue<>();

  private final ExecutorService handler = ThreadUtils.newDaemonSingleThreadExecutor("faro-loss");
  private final ExecutorService checkers =
      ThreadUtils.newDaemonCachedThreadPool("faro-loss-survey", 32, 60);

  LossRecovery(
      AppLink link,
      ShuffleRegistry shuffles,
      MapOutputTrackerMaster tracker,
      long networkTimeoutMs) {
    this.link = link;
    this.shuffles = shuffles;
    this.tracker = tracker;
    // The task that reported waits for the whole timeout, so half leaves time to answer it.
    checkTimeoutMs = networkTimeoutMs / 2;
  }

  /** The result comes once the scheduler has been told of all that is lost. */
  CompletableFuture<Void> report(int shuffleId, int map, long attempt) {
    Report report = new Report(shuffleId, map, attempt);
    reports.add(report);
    handler.execute(this::handleReports);
    return report.answer;
  }

  private void handleReports() {
    List<Report> batch = new ArrayList<>();
    reports.drainTo(batch);
    try {
      if (batch.stream().anyMatch(this::isStillRegistered)) {
        forgetLostGroups();
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    } catch (RuntimeException e) {
      LOG.warn("Could not look for lost shuffle data", e);
    } finally {
      batch.forEach(report -> report.answer.complete(null));
    }
  }

  /** Whether Spark still counts on the lost attempt. If not, this loss has been dealt with. */
  private boolean isStillRegistered(Report report) {
    MapStatus[] statuses = statuses(report.shuffleId);
    return report.map < statuses.length
        && statuses[report.map] != null
        && statuses[report.map].mapId() == report.attempt;
  }

  private void forgetLostGroups() throws InterruptedException {
    List<ShuffleDependency<?, ?, ?>> checked = new ArrayList<>();
    shuffles.inFaro().forEach(shuffle -> checked.add(shuffle.get()));
    checked.removeIf(dependency -> dependency == null || needsItsOwnFetchFailure(dependency));
    List<Callable<Set<Long>>> calls = new ArrayList<>();
    checked.forEach(shuffle -> calls.add(() -> lostAttempts(shuffle)));
    // Spark retries the stage soon after the first group is forgotten, so no group is forgotten
    // until all shuffles have been checked.
    List<Future<Set<Long>>> answers =
        checkers.invokeAll(calls, checkTimeoutMs, TimeUnit.MILLISECONDS);
    for (int i = 0; i < checked.size(); i++) {
      try {
        int id = checked.get(i).shuffleId();
        Set<Long> lost = answers.get(i).get();
        for (String host : forget(checked.get(i).rdd().context(), id, lost::contains)) {
          LOG.warn("Faro has lost map output of shuffle {} in group {}", id, host);
        }
      } catch (ExecutionException | CancellationException e) {
        LOG.warn("Could not check shuffle {}: {}", checked.get(i).shuffleId(), e.toString());
      }
    }
  }

  /**
   * When part of a barrier or indeterminate stage is lost, all of it must run again, and so must
   * what has read from it. Spark does that only on a fetch failure for that very shuffle.
   */
  private static boolean needsItsOwnFetchFailure(ShuffleDependency<?, ?, ?> dependency) {
    RDD<?> rdd = dependency.rdd();
    boolean indeterminate =
        rdd.outputDeterministicLevel().equals(DeterministicLevel.INDETERMINATE());
    return rdd.isBarrier() || (indeterminate && !Shim.rollsBackOnChangedRows(dependency));
  }

  private Set<Long> lostAttempts(ShuffleDependency<?, ?, ?> shuffle) {
    MapStatus[] statuses = statuses(shuffle.shuffleId());
    int[] maps = IntStream.range(0, statuses.length).filter(i -> isInFaro(statuses[i])).toArray();
    long[] attempts = Arrays.stream(maps).mapToLong(map -> statuses[map].mapId()).toArray();
    // A shuffle stays registered while it is reachable.
    byte[] plan = shuffles.find(shuffle.shuffleId()).plan;
    Set<Long> lost = new HashSet<>();
    Arrays.stream(link.shuffle(plan).missing(maps, attempts)).forEach(lost::add);
    return lost;
  }

  /** Has Spark forget each map group that has such an attempt, and returns their hosts. */
  Set<String> forget(SparkContext context, int shuffleId, LongPredicate isGone) {
    Set<String> hosts = new HashSet<>();
    // The statuses are read anew, since a lost map may have run again during the check.
    for (MapStatus status : statuses(shuffleId)) {
      if (isInFaro(status) && isGone.test(status.mapId())) {
        hosts.add(status.location().host());
      }
    }
    for (String host : hosts) {
      // This posts an event, on which the scheduler's own thread changes the tracker. A change from
      // this thread could come after the scheduler has found a stage complete, and before it reads
      // the stage's sizes. Adaptive execution would then take the lost output for empty.
      context.dagScheduler().workerRemoved(host, host, "its data has gone");
    }
    return hosts;
  }

  private static boolean isInFaro(MapStatus status) {
    return status != null && MadeUpHosts.include(status.location().host());
  }

  private MapStatus[] statuses(int shuffleId) {
    Option<ShuffleStatus> shuffle = tracker.shuffleStatuses().get(shuffleId);
    return shuffle.isEmpty() ? new MapStatus[0] : shuffle.get().withMapStatuses(all -> all.clone());
  }

  @Override
  public void close() {
    handler.shutdownNow();
    checkers.shutdownNow();
  }
}
