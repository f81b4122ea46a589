package faro.client;

import java.util.Arrays;

/** What a finished attempt wrote to each partition. A size is zero only if that was nothing. */
public final class PartitionSizes {
  /** The bytes that were sent and stored. */
  public final long[] stored;

  /** An estimate of the same without the row codec, for a planner that is tuned to such sizes. */
  public final long[] plain;

  PartitionSizes(long[] both) {
    stored = Arrays.copyOf(both, both.length / 2);
    plain = Arrays.copyOfRange(both, both.length / 2, both.length);
  }
}
