package org.apache.spark.shuffle.faro.read;

import java.io.InputStream;
import java.io.SequenceInputStream;
import java.util.Enumeration;
import java.util.List;
import java.util.function.BiFunction;
import org.apache.spark.shuffle.ShuffleReader;
import org.apache.spark.sql.comet.execution.shuffle.CometShuffleReader;

/** The same as its parent, for Comet's readers. */
public final class CometInMapOrder<K, C> extends InMapOrder<K, C>
    implements CometShuffleReader<K, C> {
  public CometInMapOrder(
      List<Integer> bounds, BiFunction<Integer, Integer, ShuffleReader<K, C>> open) {
    super(bounds, open);
  }

  @Override
  public InputStream readAsRawStream() {
    return new SequenceInputStream(
        new Enumeration<InputStream>() {
          @Override
          public boolean hasMoreElements() {
            return hasNextRange();
          }

          @Override
          public InputStream nextElement() {
            return ((CometShuffleReader<K, C>) nextRange()).readAsRawStream();
          }
        });
  }
}
