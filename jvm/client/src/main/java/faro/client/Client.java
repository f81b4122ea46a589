package faro.client;

import java.util.concurrent.Semaphore;

/** A process's threads, connections and memory cap. All of its tasks may share one. */
public final class Client implements AutoCloseable {
  private final NativeObject client;

  /** What {@link ActiveReaders} may borrow: so many that their direct buffers fill half the cap. */
  private final Semaphore spareReaderSlots;

  /** Cluster managers end executors by a signal, often before the engine has closed its client. */
  private final Thread atExit = new Thread(this::flushReports, "faro-exit");

  /**
   * Only a driver needs the tenant's secret, and only on a cluster with authentication. Other
   * processes pass an empty {@code secretFile}, and call {@link #useToken}.
   */
  public Client(ClientConfig config, String secretFile, Cancellation cancellation) {
    NativeLibrary.load(config);
    Remedies.spellFor(config);
    try {
      client = new NativeObject(Native.newClient(config, secretFile, cancellation));
    } catch (FaroException e) {
      throw Remedies.withFilesSetting(e, config, secretFile);
    }
    long slots = config.memoryBytes / 2 / Buffers.FOR_READERS.capacity;
    spareReaderSlots = new Semaphore((int) Math.min(slots, Integer.MAX_VALUE));
    unlessExiting(() -> Runtime.getRuntime().addShutdownHook(atExit));
  }

  /** Takes an {@link App#token}. The client keeps it fresh from then on. */
  public void useToken(String token) {
    client.run(open -> Native.useToken(open, token));
  }

  /** For a process that serves many apps in turn, once it has no more work for one. */
  public void forgetToken(String app) {
    client.run(open -> Native.forgetToken(open, app));
  }

  /**
   * The app's data outlives this process by {@code leaseMs}, unless it is removed. Users find it by
   * the {@code name} and the id that it has in its engine.
   */
  public App openApp(String id, long leaseMs, String name, String engineId) {
    return new App(client.open(open -> Native.openApp(open, id, leaseMs, name, engineId)));
  }

  /** Adds a task's time, and the part of it that went into shuffles, to an app's record. */
  public void reportTask(String app, long taskMs, long shuffleMs) {
    client.run(open -> Native.reportTask(open, app, taskMs, shuffleMs));
  }

  /** Records that the engine keeps a shuffle by its own means. The app need not be open yet. */
  public void reportFallback(String app, int shuffleId, String cause) {
    client.run(open -> Native.reportFallback(open, app, shuffleId, cause));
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

  /** Whether one of its threads has panicked. Every call then fails. */
  boolean hasStopped() {
    return client.call(Native::hasStopped);
  }

  /** Sends its last reports, and ends every wait of its apps, writers and readers by exception. */
  @Override
  public void close() {
    flushReports();
    unlessExiting(() -> Runtime.getRuntime().removeShutdownHook(atExit));
    client.run(Native::stop);
    client.close();
  }

  private void flushReports() {
    try {
      client.run(Native::flushReports);
    } catch (FaroException stopped) {
      // A client that has stopped or panicked can send nothing.
    }
  }

  private static void unlessExiting(Runnable changeHooks) {
    try {
      changeHooks.run();
    } catch (IllegalStateException exiting) {
      // The hooks are running, and can no longer be changed.
    }
  }
}
