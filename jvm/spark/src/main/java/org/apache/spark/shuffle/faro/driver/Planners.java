package org.apache.spark.shuffle.faro.driver;

import faro.client.Cancellation;
import faro.client.FaroException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.apache.spark.util.ThreadUtils;

/**
 * The threads that ask masters for plans.
 *
 * <p>The client tries each plan for a timeout, counted from when a thread takes it up.
 * While the cluster is away, a queue of plans would so take many timeouts. Therefore a plan that
 * was asked for a timeout ago gives up as soon as another has failed, for the same reason.
 */
final class Planners implements Cancellation {
  private final ExecutorService threads = ThreadUtils.newDaemonCachedThreadPool("faro-plan", 8, 60);
  private final long timeoutNanos;

  /** When the plan that this thread works on was asked for. Other threads have no value. */
  private final ThreadLocal<Long> askedAt = new ThreadLocal<>();

  // The last failure for which the cluster was to blame.
  private FaroException failure;
  private long failedAt;

  Planners(long patienceMs) {
    timeoutNanos = TimeUnit.MILLISECONDS.toNanos(patienceMs);
  }

  CompletableFuture<byte[]> submit(int shuffleId, Supplier<byte[]> createShuffle) {
    CompletableFuture<byte[]> plan = new CompletableFuture<>();
    long now = System.nanoTime();
    threads.execute(
        () -> {
          askedAt.set(now);
          try {
            check();
            plan.complete(createShuffle.get());
          } catch (FaroException e) {
            remember(e);
            String message = "Faro cannot plan shuffle " + shuffleId + ": " + e.getMessage();
            plan.completeExceptionally(new FaroException(message));
          } catch (Throwable e) {
            plan.completeExceptionally(e);
          }
        });
    return plan;
  }

  /** The driver's client calls this during each of its waits, for a plan or for anything else. */
  @Override
  public synchronized void check() throws InterruptedException {
    ON_INTERRUPT.check();
    Long asked = askedAt.get();
    boolean overdue = asked != null && System.nanoTime() - asked >= timeoutNanos;
    if (overdue && failure != null && failedAt - asked > 0) {
      throw failure;
    }
  }

  private synchronized void remember(FaroException e) {
    if (e != failure && !e.isInvalid()) {
      failure = e;
      failedAt = System.nanoTime();
    }
  }

  /** Plans that are queued still run, so that their tasks get an answer. */
  void shutdown() {
    threads.shutdown();
  }
}
