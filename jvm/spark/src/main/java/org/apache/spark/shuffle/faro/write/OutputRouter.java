package org.apache.spark.shuffle.faro.write;

import java.io.IOException;
import java.util.Map;
import java.util.Optional;
import org.apache.spark.SparkConf;
import org.apache.spark.shuffle.api.ShuffleExecutorComponents;
import org.apache.spark.shuffle.api.ShuffleMapOutputWriter;
import org.apache.spark.shuffle.api.SingleSpillShuffleMapOutputWriter;
import org.apache.spark.shuffle.sort.io.LocalDiskShuffleExecutorComponents;

/** Gives Spark's writers their output: Faro, or local files if the shuffle has fallen back. */
public final class OutputRouter implements ShuffleExecutorComponents {
  /**
   * The output of the {@link DelegatingWriter} that runs on this thread. Spark's writers ask for
   * their output by ids alone, which do not lead to the shuffle's plan.
   */
  static final ThreadLocal<OrderedOutput> CURRENT = new ThreadLocal<>();

  private final ShuffleExecutorComponents localDisk;

  public OutputRouter(SparkConf conf) {
    localDisk = new LocalDiskShuffleExecutorComponents(conf);
  }

  @Override
  public void initializeExecutor(String appId, String executorId, Map<String, String> extra) {
    localDisk.initializeExecutor(appId, executorId, extra);
  }

  @Override
  public ShuffleMapOutputWriter createMapOutputWriter(int shuffleId, long attempt, int partitions)
      throws IOException {
    OrderedOutput output = CURRENT.get();
    return output != null
        ? output
        : localDisk.createMapOutputWriter(shuffleId, attempt, partitions);
  }

  @Override
  public Optional<SingleSpillShuffleMapOutputWriter> createSingleFileMapOutputWriter(
      int shuffleId, long attempt) throws IOException {
    OrderedOutput output = CURRENT.get();
    return output != null
        ? Optional.of(output)
        : localDisk.createSingleFileMapOutputWriter(shuffleId, attempt);
  }
}
