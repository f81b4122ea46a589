package faro.client;

import java.util.LinkedHashSet;
import java.util.Set;
import java.util.concurrent.Semaphore;

/**
 * Limits how many of one task's readers hold native and direct memory. An engine may not say when
 * it has lost interest in a reader, and one task may leave thousands half read. So when too many
 * are active, an idle one is paused.
 *
 * <p>A paused reader must fetch bytes again to resume. So that a task which reads many in turn does
 * not do that over and over, it can borrow further slots from a pool that all tasks share.
 */
public final class ActiveReaders {
  /** How many readers each task may keep active without borrowing. */
  private static final int OWN_SLOTS = 4;

  private final Semaphore spareSlots;
  private int borrowed;

  // In both sets, the least recently used comes first.
  private final Set<PausableSource> active = new LinkedHashSet<>();

  /** The active sources that the task has never come back to after a pause. */
  private final Set<PausableSource> neverResumed = new LinkedHashSet<>();

  ActiveReaders(Semaphore spareSlots) {
    this.spareSlots = spareSlots;
  }

  /** Notes a use, and returns the source that should now pause, or null. */
  synchronized PausableSource use(PausableSource source, boolean hasResumed) {
    boolean wasActive = active.remove(source);
    active.add(source);
    if (!hasResumed) {
      neverResumed.remove(source);
      neverResumed.add(source);
    }
    if (active.size() <= OWN_SLOTS + borrowed) {
      return null;
    }
    // Readers that the task opens and abandons, as the inner side of a cartesian product does, push
    // out only each other. A few are spared, since the task may be reading those right now.
    if (neverResumed.size() >= OWN_SLOTS) {
      return neverResumed.iterator().next();
    }
    if (hasResumed && !wasActive && spareSlots.tryAcquire()) {
      borrowed++;
      return null;
    }
    return active.iterator().next();
  }

  /** Notes that a source has freed its memory. After the last, the borrowed slots go back. */
  synchronized void remove(PausableSource source) {
    active.remove(source);
    neverResumed.remove(source);
    if (active.isEmpty()) {
      spareSlots.release(borrowed);
      borrowed = 0;
    }
  }
}
