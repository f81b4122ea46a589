package org.apache.spark.shuffle.faro;

import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.spark.TaskContext;
import org.apache.spark.util.TaskCompletionListener;

/**
 * The sources that hold memory for one task. Spark does not say when it has lost interest in a
 * reader, and under a {@code coalesce} one task may leave thousands half read. So whenever too many
 * are open, the one that has been idle longest is paused.
 */
final class OpenSources {
  private static final Map<TaskContext, OpenSources> BY_TASK = new ConcurrentHashMap<>();

  /** The least recently used comes first. */
  private final Set<PausableSource> open = new LinkedHashSet<>();

  private int limit = 4;

  static OpenSources of(TaskContext context) {
    OpenSources fresh = new OpenSources();
    OpenSources known = BY_TASK.putIfAbsent(context, fresh);
    if (known != null) {
      return known;
    }
    context.addTaskCompletionListener((TaskCompletionListener) task -> BY_TASK.remove(context));
    return fresh;
  }

  /** Notes a use, and returns the sources that should now pause. */
  synchronized List<PausableSource> use(PausableSource source) {
    open.remove(source);
    open.add(source);
    List<PausableSource> idle = new ArrayList<>();
    open.stream().limit(Math.max(0, open.size() - limit)).forEach(idle::add);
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
    open.remove(source);
  }
}
