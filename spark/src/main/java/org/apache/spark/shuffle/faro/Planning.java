package org.apache.spark.shuffle.faro;

import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.function.Supplier;

/**
 * Gets one shuffle's plan in the background. Only tasks wait for it: Spark registers a shuffle
 * before there is a job, and so a cancel could not reach a thread that waited there.
 */
final class Planning {
  private final Supplier<byte[]> planner;
  private final Executor threads;
  private CompletableFuture<byte[]> plan;
  private int latestStage = -1;

  Planning(Supplier<byte[]> planner, Executor threads) {
    this.planner = planner;
    this.threads = threads;
    plan = start();
  }

  /**
   * A failure stands for the stages that have asked, so that their tasks' retries do not each wait
   * anew. A later job has new stages, and gets another try.
   */
  synchronized CompletableFuture<byte[]> forStage(int stageId) {
    if (stageId > latestStage) {
      latestStage = stageId;
      if (plan.isCompletedExceptionally()) {
        plan = start();
      }
    }
    return plan;
  }

  /** The plan, once a task has had it. */
  synchronized byte[] now() {
    return plan.getNow(null);
  }

  private CompletableFuture<byte[]> start() {
    CompletableFuture<byte[]> started = new CompletableFuture<>();
    threads.execute(
        () -> {
          try {
            started.complete(planner.get());
          } catch (Throwable e) {
            started.completeExceptionally(e);
          }
        });
    return started;
  }
}
