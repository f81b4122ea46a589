package faro.client;

import java.util.concurrent.Semaphore;

/** A process's threads, connections and memory cap. All of its tasks may share one. */
public final class Client implements AutoCloseable {
  private final NativeObject client;

  /** What {@link ActiveReaders} may borrow: so many that their direct buffers fill half the cap. */
  private final Semaphore spareReaderSlots;

  /**
   * Only a driver needs the tenant's secret, and only on a cluster with authentication. Other
   * processes pass an empty {@code secretFile}, and call {@link #useToken}.
   */
  public Client(ClientConfig config, String secretFile, Cancellation cancellation) {
    NativeLibrary.load(config);
    client = new NativeObject(Native.newClient(config, secretFile, cancellation));
    long slots = config.memoryBytes / 2 / Buffers.CAPACITY;
    spareReaderSlots = new Semaphore((int) Math.min(slots, Integer.MAX_VALUE));
  }

  /** Takes an {@link App#token}. The client keeps it fresh from then on. */
  public void useToken(String token) {
    client.run(open -> Native.useToken(open, token));
  }

  /** The app's data outlives this process by {@code leaseMs}, unless it is removed. */
  public App openApp(String id, long leaseMs) {
    return new App(client.open(open -> Native.openApp(open, id, leaseMs)));
  }

  /** Takes a plan from {@link App#createShuffle}, which may have run in another process. */
  public Shuffle shuffle(byte[] plan) {
    return new Shuffle(client, plan);
  }

  /** Make one for each task, and pass it to all of the task's {@link Shuffle#openReader} calls. */
  public ActiveReaders newActiveReaders() {
    return new ActiveReaders(spareReaderSlots);
  }

  /** The bytes of native memory that writers and readers hold. */
  public long memoryInUse() {
    return client.call(Native::memoryInUse);
  }

  /** Whether one of its threads has panicked. Every call then fails, so make a new client. */
  public boolean hasStopped() {
    return client.call(Native::hasStopped);
  }

  /** Also ends every wait of its apps, writers and readers, with an exception. */
  @Override
  public void close() {
    client.run(Native::stop);
    client.close();
  }
}
