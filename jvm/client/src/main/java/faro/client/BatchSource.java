package faro.client;

import java.nio.ByteBuffer;

/**
 * Where a {@link Reader} gets its bytes, a batch at a time. Each batch is described by a report: an
 * array of numbers, whose layout the JNI crate's {@code reader.rs} shares.
 */
interface BatchSource {
  // A report starts with the batch's length, its size on the servers, and the wait for it.
  int LENGTH = 0;
  int STORED_BYTES = 1;
  int WAIT_NANOS = 2;

  /** From this index on, a report lists the offsets in the batch at which portions end. */
  int FIRST_END = 3;

  /** Has room for 512 ends, and so limits a batch to that many portions. */
  static long[] newReport() {
    return new long[FIRST_END + 512];
  }

  /**
   * Puts a batch at the start of the buffer, and describes it in the report. Returns how many
   * portions end in it, or -1 when all has been read.
   */
  int fill(ByteBuffer buffer, long[] report);

  /** Waits for a running {@link #fill}, and makes later ones fail. */
  void close();
}
