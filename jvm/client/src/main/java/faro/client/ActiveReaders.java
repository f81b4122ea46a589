package faro.client;

import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;

/**
 * Limits how many of one task's readers hold native and direct memory. An engine may not say when
 * it has lost interest in a reader, and one task may leave thousands half read. So whenever too
 * many are active, the one that has been idle longest is paused.
 */
public final class ActiveReaders {
  /** The least recently used comes first. */
  private final Set<PausableSource> active = new LinkedHashSet<>();

  private int limit = 4;

  /** Notes a use, and returns the sources that should now pause. */
  synchronized List<PausableSource> use(PausableSource source) {
    active.remove(source);
    active.add(source);
    List<PausableSource> idle = new ArrayList<>();
    active.stream().limit(Math.max(0, active.size() - limit)).forEach(idle::add);
    return idle;
  }

  /**
   * A paused source was needed after all. The limit grows to fit the readers that the task takes in
   * turn, or they would fetch the same bytes over and over.
   */
  synchronized void makeRoom() {
    limit++;
  }

  synchronized void remove(PausableSource source) {
    active.remove(source);
  }
}
