package faro.client;

import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import java.util.function.LongConsumer;
import java.util.function.LongFunction;

/** Owns a Rust value. Any thread may close it: it is freed once, and never during a call. */
final class NativeObject implements AutoCloseable {
  private final ReadWriteLock lock = new ReentrantReadWriteLock();
  private long address;

  NativeObject(long address) {
    this.address = address;
  }

  <T> T call(LongFunction<T> call) {
    lock.readLock().lock();
    try {
      if (address == 0) {
        throw new FaroException("Faro was used after its task or application had ended");
      }
      return call.apply(address);
    } finally {
      lock.readLock().unlock();
    }
  }

  /** Makes a call that returns the address of a new Rust value, and owns that value. */
  NativeObject open(LongFunction<Long> call) {
    return new NativeObject(call(call));
  }

  void run(LongConsumer call) {
    call(
        open -> {
          call.accept(open);
          return null;
        });
  }

  @Override
  public void close() {
    lock.writeLock().lock();
    try {
      long open = address;
      address = 0;
      if (open != 0) {
        Native.free(open);
      }
    } finally {
      lock.writeLock().unlock();
    }
  }
}
