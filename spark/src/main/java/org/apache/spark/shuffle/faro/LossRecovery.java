package org.apache.spark.shuffle.faro;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.Callable;
import java.util.concurrent.CancellationException;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Future;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.stream.IntStream;
import org.apache.spark.MapOutputTrackerMaster;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.ShuffleStatus;
import org.apache.spark.rdd.DeterministicLevel;
import org.apache.spark.rdd.RDD;
import org.apache.spark.scheduler.MapStatus;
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
    final Runnable answer;

    Report(int shuffleId, int map, long attempt, Runnable answer) {
      this.shuffleId = shuffleId;
      this.map = map;
      this.attempt = attempt;
      this.answer = answer;
    }
  }

  private final Client client;
  private final ShuffleRegistry shuffles;
  private final MapOutputTrackerMaster tracker;
  private final long surveyTimeoutMs;

  /** Holds at most one report for each running task, which waits for its answer. */
  private final BlockingQueue<Report> reports = new LinkedBlockingQueue<>();

  private final ExecutorService handler = ThreadUtils.newDaemonSingleThreadExecutor("faro-loss");
  private final ExecutorService surveys =
      ThreadUtils.newDaemonCachedThreadPool("faro-loss-survey", 32, 60);

  LossRecovery(
      Client client,
      ShuffleRegistry shuffles,
      MapOutputTrackerMaster tracker,
      long networkTimeoutMs) {
    this.client = client;
    this.shuffles = shuffles;
    this.tracker = tracker;
    // The reporting task gives up after the whole timeout.
    surveyTimeoutMs = networkTimeoutMs / 2;
  }

  /** Runs {@code answer} once the scheduler has been told of all that is lost. */
  void report(int shuffleId, int map, long attempt, Runnable answer) {
    reports.add(new Report(shuffleId, map, attempt, answer));
    handler.execute(this::handleReports);
  }

  private void handleReports() {
    List<Report> batch = new ArrayList<>();
    reports.drainTo(batch);
    try {
      if (batch.stream().anyMatch(this::isNews)) {
        forgetLostGroups();
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    } catch (RuntimeException e) {
      LOG.warn("Could not look for lost shuffle data", e);
    } finally {
      batch.forEach(report -> report.answer.run());
    }
  }

  private boolean isNews(Report report) {
    MapStatus[] statuses = statuses(report.shuffleId);
    return report.map < statuses.length
        && statuses[report.map] != null
        && statuses[report.map].mapId() == report.attempt;
  }

  private void forgetLostGroups() throws InterruptedException {
    List<PlannedShuffle<?, ?, ?>> surveyed = shuffles.live();
    surveyed.removeIf(shuffle -> needsItsOwnFetchFailure(shuffle.dependency()));
    List<Callable<Set<Long>>> calls = new ArrayList<>();
    surveyed.forEach(shuffle -> calls.add(() -> lostAttempts(shuffle)));
    // All answers first: the stage is retried soon after the first group is forgotten.
    List<Future<Set<Long>>> answers =
        surveys.invokeAll(calls, surveyTimeoutMs, TimeUnit.MILLISECONDS);
    for (int i = 0; i < surveyed.size(); i++) {
      try {
        forget(surveyed.get(i), answers.get(i).get());
      } catch (ExecutionException | CancellationException e) {
        LOG.warn("Could not check shuffle {}: {}", surveyed.get(i).shuffleId(), e.toString());
      }
    }
  }

  /** Only a fetch failure makes Spark rerun such a stage whole and roll back what read from it. */
  private static boolean needsItsOwnFetchFailure(ShuffleDependency<?, ?, ?> dependency) {
    RDD<?> rdd = dependency.rdd();
    boolean indeterminate =
        rdd.outputDeterministicLevel().equals(DeterministicLevel.INDETERMINATE());
    return rdd.isBarrier() || (indeterminate && !Shim.rollsBackOnChangedRows(dependency));
  }

  private Set<Long> lostAttempts(PlannedShuffle<?, ?, ?> shuffle) {
    MapStatus[] statuses = statuses(shuffle.shuffleId());
    int[] maps = IntStream.range(0, statuses.length).filter(i -> statuses[i] != null).toArray();
    long[] attempts = Arrays.stream(maps).mapToLong(map -> statuses[map].mapId()).toArray();
    Set<Long> lost = new HashSet<>();
    Arrays.stream(client.missing(shuffle.plan, maps, attempts)).forEach(lost::add);
    return lost;
  }

  private void forget(PlannedShuffle<?, ?, ?> shuffle, Set<Long> lostAttempts) {
    Set<String> hosts = new HashSet<>();
    // Looks again, since a map may have been rerun meanwhile.
    for (MapStatus status : statuses(shuffle.shuffleId())) {
      if (status != null && lostAttempts.contains(status.mapId())) {
        hosts.add(status.location().host());
      }
    }
    for (String host : hosts) {
      LOG.warn("Faro has lost map output of shuffle {} in group {}", shuffle.shuffleId(), host);
      // This runs on the scheduler's thread. Changing the tracker from here could fall between its
      // check that a stage is complete and its statistics, which would then pass for empty output.
      shuffle.dependency().rdd().context().dagScheduler().workerRemoved(host, host, "data lost");
    }
  }

  private MapStatus[] statuses(int shuffleId) {
    Option<ShuffleStatus> shuffle = tracker.shuffleStatuses().get(shuffleId);
    return shuffle.isEmpty() ? new MapStatus[0] : shuffle.get().withMapStatuses(all -> all.clone());
  }

  @Override
  public void close() {
    handler.shutdownNow();
    surveys.shutdownNow();
  }
}
