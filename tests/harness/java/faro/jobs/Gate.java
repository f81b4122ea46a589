package faro.jobs;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import org.apache.spark.TaskContext;

/** Holds tasks at a chosen row. SQL calls it through {@code reflect}; see {@code gate.py}. */
public final class Gate {
  private static final long POLL_MS = 20;

  private Gate() {}

  /** Leaves this task's stack in the folder, then waits until the gate opens or it is killed. */
  public static String pass(String folder) throws IOException, InterruptedException {
    TaskContext task = TaskContext.get();
    Path draft = Path.of(folder, "draft-" + task.taskAttemptId());
    Files.writeString(draft, Arrays.toString(Thread.currentThread().getStackTrace()));
    String name = "arrived-" + task.partitionId() + "-" + task.taskAttemptId();
    Files.move(draft, Path.of(folder, name));
    while (!Files.exists(Path.of(folder, "open")) && !task.isInterrupted()) {
      Thread.sleep(POLL_MS);
    }
    task.killTaskIfInterrupted();
    return "passed";
  }

  /** Which try of its task this is, counted from 0. */
  public static int attemptNumber() {
    return TaskContext.get().attemptNumber();
  }
}
