package org.apache.spark.shuffle.faro.task;

import faro.client.WriteListener;
import faro.client.Writer;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.TaskContext;
import org.apache.spark.executor.CommitDeniedException;
import org.apache.spark.unsafe.Platform;

/** One task's use of a shuffle that lives in Faro: all that its writer or reader needs. */
public final class TaskShuffle<K, V, C> extends PlannedShuffle implements WriteListener {
  public final ShuffleDependency<K, V, C> dependency;
  public final TaskContext context;
  private final boolean mayFallBack;

  TaskShuffle(
      PlannedShuffle shuffle,
      ShuffleDependency<K, V, C> dependency,
      TaskContext context,
      boolean mayFallBack) {
    super(shuffle);
    this.dependency = dependency;
    this.context = context;
    this.mayFallBack = mayFallBack;
  }

  /** Starts the output of this task, which must be a map. */
  public Writer openWriter(long attempt) {
    // Other writers hand over partitions in order.
    return inFaro.openWriter(context.partitionId(), attempt, encoding, !usesFarosWriter, this);
  }

  @Override
  public void needsRoom() {
    driver.askForRoom();
  }

  /** Of the ways to end a task, this one has Spark run it again without counting a failure. */
  @Override
  public void stuck(String cause, int lackingBytes) {
    if (mayFallBack && driver.askToFallBack(id, cause, lackingBytes)) {
      String message = "Shuffle " + id + " has fallen back on Spark's own files";
      int stage = context.stageId();
      Platform.throwException(
          new CommitDeniedException(message, stage, context.partitionId(), context.attemptNumber()));
    }
  }
}
