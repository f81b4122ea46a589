package org.apache.spark.shuffle.faro;

import org.apache.spark.SparkEnv;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The client that an executor's tasks share. A JVM that runs none on Faro never makes it. */
final class SharedClient implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(SharedClient.class);

  private final Settings settings;
  private final DriverLink driver;
  private Client client;
  private boolean hasMetrics;
  private boolean closed;

  SharedClient(Settings settings, DriverLink driver) {
    this.settings = settings;
    this.driver = driver;
  }

  Client get() {
    Client current = current();
    // The driver is asked outside the lock, so that neither a stop nor a killed task waits for it.
    return current != null ? current : start(settings.secretFile.isEmpty() ? null : driver.token());
  }

  @Override
  public synchronized void close() {
    closed = true;
    discard();
  }

  private synchronized Client current() {
    if (closed) {
      throw new IllegalStateException("The shuffle manager has stopped");
    }
    // A panic has failed the tasks that used this client. Their retries get a new one.
    if (client != null && client.hasStopped()) {
      discard();
    }
    return client;
  }

  private synchronized Client start(String token) {
    if (current() == null) {
      client = new Client(settings, "");
      if (token != null) {
        client.useToken(token);
      }
      showMetrics();
    }
    return client;
  }

  private void showMetrics() {
    if (hasMetrics) {
      return;
    }
    hasMetrics = true;
    try {
      SparkEnv.get().metricsSystem().registerSource(new ClientMetrics(this::memoryInUse));
    } catch (LinkageError e) {
      LOG.warn("Faro shows no metrics, since the application has its own metrics library", e);
    }
  }

  private synchronized long memoryInUse() {
    return client == null ? 0 : client.memoryInUse();
  }

  private void discard() {
    if (client != null) {
      client.close();
      client = null;
    }
  }
}
