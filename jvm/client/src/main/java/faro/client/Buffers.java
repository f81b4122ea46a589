package faro.client;

import java.nio.ByteBuffer;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;

/** Direct buffers that carry bytes across JNI. They are reused, since fresh memory is slow. */
final class Buffers {
  /** The bytes that one native call aims to move. They are few enough to stay in a core's cache. */
  static final int BATCH_BYTES = 256 << 10;

  /** A read adds whole blocks until it has a batch, so it needs room for one more of 1 MiB. */
  static final int CAPACITY = BATCH_BYTES + (1 << 20);

  private static final BlockingQueue<ByteBuffer> IDLE =
      new ArrayBlockingQueue<>(Math.min(32, 4 * Runtime.getRuntime().availableProcessors()));

  private Buffers() {}

  static ByteBuffer take() {
    ByteBuffer idle = IDLE.poll();
    return idle != null ? idle : ByteBuffer.allocateDirect(CAPACITY);
  }

  static void giveBack(ByteBuffer buffer) {
    buffer.clear();
    IDLE.offer(buffer);
  }
}
