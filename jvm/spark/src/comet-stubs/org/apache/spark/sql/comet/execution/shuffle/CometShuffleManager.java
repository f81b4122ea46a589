package org.apache.spark.sql.comet.execution.shuffle;

import org.apache.spark.SparkConf;
import org.apache.spark.shuffle.sort.SortShuffleManager;

/**
 * Stands for Comet's class while the plugin compiles, and is left out of the jar. The real one has
 * the same methods, though it does not extend Spark's manager.
 */
public class CometShuffleManager extends SortShuffleManager {
  public CometShuffleManager(SparkConf conf) {
    super(conf);
  }
}
