package faro.client;

import java.util.Arrays;
import java.util.Comparator;

/**
 * What a reader must get: every portion that is not empty, within a range of partitions. A portion
 * is what one attempt of a map wrote to one partition. The engine chooses each map's attempt.
 */
public final class ReadRequest {
  private final int startPartition;
  private final int endPartition;

  // Each has one element for each portion.
  final int[] maps;
  final long[] attempts;
  final int[] partitions;

  /** The range leaves out {@code endPartition}. Name each of the portions with {@link #set}. */
  public ReadRequest(int startPartition, int endPartition, int portions) {
    this.startPartition = startPartition;
    this.endPartition = endPartition;
    maps = new int[portions];
    attempts = new long[portions];
    partitions = new int[portions];
  }

  /** Names a portion. Its index has no bearing on the order in which portions are read. */
  public void set(int index, int map, long attempt, int partition) {
    maps[index] = map;
    attempts[index] = attempt;
    partitions[index] = partition;
  }

  public boolean isEmpty() {
    return maps.length == 0;
  }

  /** Returns the address of a new Rust reader. */
  long openReader(long client, byte[] plan, byte[] key) {
    return Native.openReader(
        client, plan, key, startPartition, endPartition, maps, attempts, partitions);
  }

  /** What is left after {@code done} portions. They are read by partition, and then by map. */
  ReadRequest after(int done) {
    if (done == 0) {
      return this;
    }
    Integer[] order = new Integer[maps.length];
    Arrays.setAll(order, i -> i);
    Arrays.sort(order, Comparator.comparingLong(i -> (long) partitions[i] << 32 | maps[i]));
    ReadRequest rest = new ReadRequest(startPartition, endPartition, order.length - done);
    for (int i = done; i < order.length; i++) {
      rest.set(i - done, maps[order[i]], attempts[order[i]], partitions[order[i]]);
    }
    return rest;
  }
}
