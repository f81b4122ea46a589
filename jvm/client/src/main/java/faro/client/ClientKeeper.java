package faro.client;

import java.util.function.Consumer;
import java.util.function.Supplier;

/**
 * Keeps a working {@link Client} for a process that outlives its tasks or jobs. A panic, which is a
 * bug, stops a client and fails the work that uses it. Later work then gets a new one.
 */
public final class ClientKeeper implements AutoCloseable {
  private final Supplier<Client> start;
  private Client client;
  private boolean isClosed;

  /** Starts no client yet. The arguments are those of {@link Client}'s constructor. */
  public ClientKeeper(ClientConfig config, String secretFile, Cancellation cancellation) {
    start = () -> new Client(config, secretFile, cancellation);
  }

  /** The client that works, or null if one would have to be started. */
  public synchronized Client running() {
    if (client != null && client.hasStopped()) {
      discard();
    }
    return client;
  }

  public Client get() {
    return get(fresh -> {});
  }

  /**
   * {@code prepare} gets each new client before anyone else. If it fails, that client is closed.
   */
  public synchronized Client get(Consumer<Client> prepare) {
    if (isClosed) {
      throw new FaroException("Faro was used after its engine had stopped");
    }
    if (running() == null) {
      client = start.get();
      try {
        prepare.accept(client);
      } catch (RuntimeException e) {
        discard();
        throw e;
      }
    }
    return client;
  }

  /** See {@link Client#forgetToken}. */
  public synchronized void forgetToken(String app) {
    if (running() != null) {
      client.forgetToken(app);
    }
  }

  /** See {@link Client#memoryInUse}. */
  public synchronized long memoryInUse() {
    return client == null ? 0 : client.memoryInUse();
  }

  @Override
  public synchronized void close() {
    isClosed = true;
    discard();
  }

  private void discard() {
    if (client != null) {
      client.close();
      client = null;
    }
  }
}
