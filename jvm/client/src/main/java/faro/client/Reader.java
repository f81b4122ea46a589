package faro.client;

import static faro.client.BatchSource.FIRST_END;
import static faro.client.BatchSource.LENGTH;

import java.io.InputStream;
import java.nio.ByteBuffer;

/**
 * The bytes of a {@link ReadRequest}, by partition and then by map. Its portions are read either as
 * one stream, or one by one with {@link #nextPortion}.
 *
 * <p>It ends only when the Rust client has proved that every block came. After a failure it keeps
 * failing, so that a caller who swallows an exception cannot take what follows for the end.
 */
public final class Reader extends InputStream {
  private static final ByteBuffer EMPTY = ByteBuffer.allocate(0);

  /** Small, because a reader that is paused half read keeps this buffer. */
  private static final int BUFFER_BYTES = 32 << 10;

  private final BatchSource source;
  private final boolean inPortions;
  private final long[] report = BatchSource.newReport();
  private ByteBuffer buffer;

  /** The unread part of the batch that lies in the current portion. */
  private ByteBuffer window = EMPTY;

  private int ends;
  private int nextEnd;
  private boolean inPortion;
  private boolean finished;
  private Throwable failure;

  Reader(BatchSource source, boolean inPortions) {
    this.source = source;
    this.inPortions = inPortions;
  }

  /** Moves to the first portion, or to the next one. Returns false if there is none. */
  public boolean nextPortion() {
    while (inPortion && hasBytes()) {
      // A decompressor may leave its trailer unread at the end of a portion, so that is skipped.
      // But what is left unread of a single stream can only be records.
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
  public boolean hasBytes() {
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

  /** Reads four bytes, the most significant first. */
  public int readInt() {
    if (window.remaining() >= Integer.BYTES) {
      return window.getInt();
    }
    byte[] bytes = new byte[Integer.BYTES];
    readFully(bytes, bytes.length);
    return ByteBuffer.wrap(bytes).getInt();
  }

  /** Fills the first {@code length} bytes of the array, or fails. */
  public void readFully(byte[] bytes, int length) {
    for (int done = 0; done < length; ) {
      int piece = read(bytes, done, length - done);
      if (piece < 0) {
        throw new FaroException("Shuffle data ends in the middle of a row");
      }
      done += piece;
    }
  }

  /**
   * Frees the memory of a reader that has not reached its end. Any thread may call it. {@link
   * #close} does nothing, because deserializers close their stream at the end of each portion.
   */
  public void release() {
    source.close();
    window = EMPTY;
    ends = 0;
  }

  private void refill() {
    if (failure != null) {
      Reader.<RuntimeException>rethrow(failure);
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

  /** A {@link Cancellation} or {@link FetchListener} may have thrown a checked exception. */
  @SuppressWarnings("unchecked")
  private static <T extends Throwable> void rethrow(Throwable failure) throws T {
    throw (T) failure;
  }
}
