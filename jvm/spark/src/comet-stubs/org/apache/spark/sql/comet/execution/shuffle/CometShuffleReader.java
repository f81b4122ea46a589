package org.apache.spark.sql.comet.execution.shuffle;

import java.io.InputStream;
import org.apache.spark.shuffle.ShuffleReader;

/** Stands for Comet's interface while the plugin compiles, and is left out of the jar. */
public interface CometShuffleReader<K, C> extends ShuffleReader<K, C> {
  InputStream readAsRawStream();
}
