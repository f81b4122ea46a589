package faro.client;

/** Lets an engine end a thread's wait for Faro, as when the thread's task has been killed. */
public interface Cancellation {
  /** Ends a wait only when its thread is interrupted. */
  Cancellation ON_INTERRUPT =
      () -> {
        if (Thread.interrupted()) {
          throw new InterruptedException("Interrupted while waiting for Faro");
        }
      };

  /**
   * Native code calls this on the waiting thread, about ten times a second. Whatever it throws ends
   * the wait, and comes out of the waiting call as it is, even if that call does not declare it.
   */
  void check() throws InterruptedException;
}
