package org.apache.spark.shuffle.faro.read;

import faro.client.ActiveReaders;
import faro.client.ReadRequest;
import faro.client.Reader;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.spark.TaskContext;
import org.apache.spark.shuffle.ShuffleReadMetricsReporter;
import org.apache.spark.shuffle.faro.task.TaskShuffle;
import org.apache.spark.util.TaskCompletionListener;

/** Opens a task's readers, so that together they stay within the task's memory. */
final class TaskReaders {
  /** Spark gives a task no place to keep this, so it is kept here until the task ends. */
  private static final Map<TaskContext, ActiveReaders> ACTIVE = new ConcurrentHashMap<>();

  private TaskReaders() {}

  static Reader open(
      TaskShuffle<?, ?, ?> shuffle,
      ReadRequest request,
      boolean inPortions,
      ShuffleReadMetricsReporter metrics) {
    FetchReporter reporter = new FetchReporter(shuffle, metrics);
    return shuffle.inFaro.openReader(
        request, shuffle.encoding, inPortions, activeReaders(shuffle), reporter);
  }

  private static ActiveReaders activeReaders(TaskShuffle<?, ?, ?> shuffle) {
    TaskContext context = shuffle.context;
    ActiveReaders fresh = shuffle.client.newActiveReaders();
    ActiveReaders known = ACTIVE.putIfAbsent(context, fresh);
    if (known != null) {
      return known;
    }
    context.addTaskCompletionListener((TaskCompletionListener) task -> ACTIVE.remove(context));
    return fresh;
  }
}
