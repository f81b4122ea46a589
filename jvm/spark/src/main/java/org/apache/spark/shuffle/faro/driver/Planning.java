package org.apache.spark.shuffle.faro.driver;

import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;

/**
 * Gets one shuffle's plan in the background. Only tasks wait for it: Spark registers a shuffle
 * before there is a job, and so a cancel could not reach a thread that waited there.
 */
final class Planning {
  private final Supplier<CompletableFuture<byte[]>> start;
  private CompletableFuture<byte[]> plan;
  private int latestStage = -1;

  Planning(Supplier<CompletableFuture<byte[]>> start) {
    this.start = start;
  }

  /** Saves the first task the wait. */
  synchronized void startEarly() {
    plan = start.get();
  }

  /**
   * If planning has failed, the stages that have asked already get the same failure at once, so
   * that their tasks' retries do not each wait anew. A later stage starts another try.
   */
  synchronized CompletableFuture<byte[]> forStage(int stageId) {
    if (plan == null || (stageId > latestStage && plan.isCompletedExceptionally())) {
      plan = start.get();
    }
    latestStage = Math.max(latestStage, stageId);
    return plan;
  }
}
