package org.apache.flink.runtime.io.network.faro.task;

import faro.client.ActiveReaders;
import faro.client.Cancellation;
import faro.client.Client;
import faro.client.FaroException;
import faro.client.Shuffle;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.flink.configuration.RestartStrategyOptions;
import org.apache.flink.metrics.MetricGroup;
import org.apache.flink.runtime.execution.CancelTaskException;
import org.apache.flink.runtime.io.network.faro.common.FaroDescriptor;
import org.apache.flink.runtime.io.network.faro.common.Internals;
import org.apache.flink.runtime.io.network.faro.common.PlannedResult;
import org.apache.flink.runtime.io.network.faro.common.Settings;
import org.apache.flink.runtime.io.network.faro.job.Question;
import org.apache.flink.runtime.io.network.partition.ResultPartition;
import org.apache.flink.runtime.shuffle.ShuffleIOOwnerContext;
import org.apache.flink.runtime.taskexecutor.GlobalAggregateManager;
import org.apache.flink.runtime.taskmanager.Task;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * What one task's writers and gates share: the way to Faro and to the job, and the task's times.
 */
final class TaskScope extends ShuffleIOOwnerContext {
  private static final Logger LOG = LoggerFactory.getLogger(TaskScope.class);

  private static final long ASK_EVERY_MS = 50;

  /** Flink ends a task by closing its writers and gates, and does not always interrupt it. */
  private static final ThreadLocal<TaskScope> OF_THREAD = new ThreadLocal<>();

  final Settings settings;
  final GateTurns turns = new GateTurns();
  final MetricGroup metrics;

  /** Flink's and Faro's. They are made before the gates. */
  List<ResultPartition> writers;

  private final SharedClient shared;
  private final long startNanos = System.nanoTime();
  private final AtomicLong shuffleNanos = new AtomicLong();
  private final AtomicInteger openParts = new AtomicInteger();
  private GlobalAggregateManager job;
  private String restartStrategy;
  private volatile boolean isCancelled;

  // These are set on first use.
  private volatile String app;
  private volatile Client client;
  private ActiveReaders readers;

  TaskScope(ShuffleIOOwnerContext flinks, MetricGroup metrics, SharedClient shared) {
    super(
        flinks.getOwnerName(),
        flinks.getExecutionAttemptID(),
        flinks.getParentGroup(),
        flinks.getOutputGroup(),
        flinks.getInputGroup());
    this.metrics = metrics;
    this.shared = shared;
    settings = shared.settings;
  }

  /** See {@link Cancellation}. */
  static void checkCancelled() throws InterruptedException {
    TaskScope task = OF_THREAD.get();
    if (task != null && task.isCancelled) {
      throw new CancelTaskException("The task has ended");
    }
    Cancellation.ON_INTERRUPT.check();
  }

  void connect(Task task) {
    job = Internals.aggregates(task);
    restartStrategy =
        task.getJobConfiguration()
            .getOptional(RestartStrategyOptions.RESTART_STRATEGY)
            .orElse(null);
  }

  /** Waits of the calling thread end from now on when the task is cancelled. */
  synchronized Shuffle shuffle(PlannedResult result) throws IOException {
    OF_THREAD.set(this);
    if (app == null) {
      app = result.app;
      if (shared.enter(app)) {
        Question.checkRestarts(job, app, restartStrategy);
      }
    }
    if (client == null) {
      Client current = shared.keeper.get();
      if (result.needsToken) {
        current.useToken(Question.token(job, app));
      }
      readers = current.newActiveReaders();
      client = current;
    }
    return client.shuffle(result.plan);
  }

  synchronized ActiveReaders readers() {
    return readers;
  }

  /** Returns once the scheduler knows of all that was lost with {@code lost}, or is slow to. */
  void awaitSurvey(FaroDescriptor lost) throws InterruptedException {
    long end = System.nanoTime() + TimeUnit.MILLISECONDS.toNanos(settings.client.networkTimeoutMs);
    try {
      while (!Question.hasSurveyed(job, lost) && System.nanoTime() - end < 0) {
        checkCancelled();
        Thread.sleep(ASK_EVERY_MS);
      }
    } catch (IOException e) {
      LOG.warn(
          "The JobManager did not answer a report of lost data, so it may restart more often", e);
    }
  }

  void cancel() {
    isCancelled = true;
  }

  void addShuffleTime(long nanos) {
    shuffleNanos.addAndGet(nanos);
  }

  boolean hasParts() {
    return openParts.get() > 0;
  }

  void openPart() {
    openParts.incrementAndGet();
  }

  /** The task has ended once its last writer or gate is closed. */
  void closePart() {
    if (openParts.decrementAndGet() > 0 || app == null) {
      return;
    }
    shared.leave(app);
    try {
      if (client != null) {
        long taskMs = TimeUnit.NANOSECONDS.toMillis(System.nanoTime() - startNanos);
        client.reportTask(app, taskMs, TimeUnit.NANOSECONDS.toMillis(shuffleNanos.get()));
      }
    } catch (FaroException e) {
      LOG.debug("The client has stopped before its task", e);
    }
  }
}
