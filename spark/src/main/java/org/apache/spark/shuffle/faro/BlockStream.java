package org.apache.spark.shuffle.faro;

import java.io.InputStream;
import java.nio.ByteBuffer;
import org.apache.spark.unsafe.Platform;

/**
 * The bytes that a reduce task reads. Each attempt's output for a partition is one portion; they
 * are read either as one stream, or one by one with {@link #nextPortion}.
 *
 * <p>It ends only when the source has proved that everything came. After a failure it keeps
 * failing.
 */
final class BlockStream extends InputStream {
  // The layout of a batch's report, which the native reader shares.
  static final int LENGTH = 0;
  static final int STORED_BYTES = 1;
  static final int WAIT_NANOS = 2;
  static final int FIRST_END = 3;

  private static final int MAX_ENDS = 512;
  private static final ByteBuffer EMPTY = ByteBuffer.allocate(0);

  /** All that a stream keeps if it is left half read. */
  private static final int BUFFER_BYTES = 32 << 10;

  /** Where batches come from. */
  interface Source {
    /**
     * Puts a batch at the start of the buffer, and describes it in the report. Returns how many
     * portions end in it, or -1 when all has been read.
     */
    int fill(ByteBuffer buffer, long[] report);

    /** Waits for a running {@link #fill}, and makes later ones fail. */
    void close();
  }

  private final Source source;
  private final boolean inPortions;
  private final long[] report = newReport();
  private ByteBuffer buffer;

  /** The unread part of the batch that lies in the current portion. */
  private ByteBuffer window = EMPTY;

  private int ends;
  private int nextEnd;
  private boolean inPortion;
  private boolean finished;
  private Throwable failure;

  BlockStream(Source source, boolean inPortions) {
    this.source = source;
    this.inPortions = inPortions;
  }

  static long[] newReport() {
    return new long[FIRST_END + MAX_ENDS];
  }

  /** Leaves the current portion. Returns false if no other follows. */
  boolean nextPortion() {
    while (inPortion && hasBytes()) {
      // A codec may leave its trailer unread. Bytes left of a single stream are records.
      if (!inPortions) {
        throw new FaroException("The deserializer stopped before the end of the shuffle data");
      }
      window.position(window.limit());
    }
    inPortion = true;
    while (!hasBytes()) {
      if (finished) {
        return false;
      }
      nextEnd++;
      limitWindow();
    }
    return true;
  }

  /** Waits until a byte can be read. Returns false at the end of the portion or stream. */
  boolean hasBytes() {
    while (!window.hasRemaining()) {
      if (finished || nextEnd < ends) {
        return false;
      }
      refill();
    }
    return true;
  }

  @Override
  public int read() {
    return hasBytes() ? window.get() & 0xff : -1;
  }

  @Override
  public int read(byte[] bytes, int offset, int length) {
    if (length == 0) {
      return 0;
    }
    if (!hasBytes()) {
      return -1;
    }
    int piece = Math.min(length, window.remaining());
    window.get(bytes, offset, piece);
    return piece;
  }

  int readInt() {
    if (window.remaining() >= Integer.BYTES) {
      return window.getInt();
    }
    byte[] bytes = new byte[Integer.BYTES];
    readFully(bytes, bytes.length);
    return ByteBuffer.wrap(bytes).getInt();
  }

  void readFully(byte[] bytes, int length) {
    for (int done = 0; done < length; ) {
      int piece = read(bytes, done, length - done);
      if (piece < 0) {
        throw new FaroException("Shuffle data ends in the middle of a row");
      }
      done += piece;
    }
  }

  /** Closes the source; any thread may call it. {@link #close}, which decoders call, does not. */
  void release() {
    source.close();
    window = EMPTY;
    ends = 0;
  }

  private void refill() {
    if (failure != null) {
      Platform.throwException(failure);
    }
    if (buffer == null) {
      buffer = ByteBuffer.allocate(BUFFER_BYTES);
    }
    buffer.clear();
    int portionEnds;
    try {
      portionEnds = source.fill(buffer, report);
    } catch (Throwable e) {
      failure = e;
      release();
      throw e;
    }
    if (portionEnds < 0) {
      finished = true;
      release();
      return;
    }
    ends = inPortions ? portionEnds : 0;
    nextEnd = 0;
    window = buffer;
    limitWindow();
  }

  private void limitWindow() {
    window.limit((int) report[nextEnd < ends ? FIRST_END + nextEnd : LENGTH]);
  }
}
