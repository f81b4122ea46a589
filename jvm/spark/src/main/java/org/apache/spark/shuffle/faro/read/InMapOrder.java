package org.apache.spark.shuffle.faro.read;

import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.function.BiFunction;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.shuffle.ShuffleReader;
import org.apache.spark.shuffle.faro.read.TrackerLookup.Portion;
import scala.Product2;
import scala.collection.AbstractIterator;
import scala.collection.Iterator;

/**
 * Reads a shuffle that has fallen back one range of maps after the other.
 *
 * <p>Spark's reader gives blocks as they arrive. But a limit or an offset after a sort shuffles to
 * one partition, and takes its rows to be in the order of the maps.
 */
public class InMapOrder<K, C> implements ShuffleReader<K, C> {
  private final List<Integer> bounds;
  private final BiFunction<Integer, Integer, ShuffleReader<K, C>> open;
  private int ranges;

  /** {@code open} takes the start and the end of a range of maps. */
  public InMapOrder(List<Integer> bounds, BiFunction<Integer, Integer, ShuffleReader<K, C>> open) {
    this.bounds = bounds;
    this.open = open;
  }

  /**
   * Cuts a range of maps so that each part is all in Faro, or is one block on an executor. Returns
   * null if Spark's reader can take all of it.
   */
  public static List<Integer> bounds(ShuffleDependency<?, ?, ?> shuffle, int startMap, int endMap) {
    boolean keepsOrder = shuffle.aggregator().isEmpty() && shuffle.keyOrdering().isEmpty();
    if (!keepsOrder || shuffle.partitioner().numPartitions() != 1) {
      return null;
    }
    List<Portion> portions = TrackerLookup.portions(shuffle.shuffleId(), startMap, endMap, 0, 1);
    portions.sort(Comparator.comparingInt(portion -> portion.map));
    List<Integer> bounds = new ArrayList<>();
    bounds.add(startMap);
    for (int i = 1; i < portions.size(); i++) {
      if (!portions.get(i - 1).isInFaro || !portions.get(i).isInFaro) {
        bounds.add(portions.get(i).map);
      }
    }
    bounds.add(endMap);
    return bounds.size() > 2 ? bounds : null;
  }

  final boolean hasNextRange() {
    return ranges + 1 < bounds.size();
  }

  final ShuffleReader<K, C> nextRange() {
    ranges++;
    return open.apply(bounds.get(ranges - 1), bounds.get(ranges));
  }

  @Override
  public final Iterator<Product2<K, C>> read() {
    return new AbstractIterator<Product2<K, C>>() {
      private Iterator<Product2<K, C>> records = nextRange().read();

      @Override
      public boolean hasNext() {
        while (!records.hasNext()) {
          if (!hasNextRange()) {
            return false;
          }
          records = nextRange().read();
        }
        return true;
      }

      @Override
      public Product2<K, C> next() {
        hasNext();
        return records.next();
      }
    };
  }
}
