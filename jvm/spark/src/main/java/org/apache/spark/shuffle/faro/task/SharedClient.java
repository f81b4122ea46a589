package org.apache.spark.shuffle.faro.task;

import faro.client.Client;
import faro.client.Encoding;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.SparkEnv;
import org.apache.spark.TaskContext;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.shuffle.faro.compat.RowFormat;
import org.apache.spark.shuffle.faro.settings.Settings;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import scala.Option;

/** The client that an executor's tasks share. It starts when a task first needs it. */
public final class SharedClient implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(SharedClient.class);

  private final Settings settings;
  private final DriverLink driver = new DriverLink();
  private Client client;
  private boolean hasMetrics;
  private boolean closed;

  public SharedClient(Settings settings) {
    this.settings = settings;
  }

  /** Returns null only if the driver says that the application runs on Spark's own shuffle. */
  public <K, V, C> TaskShuffle<K, V, C> shuffle(
      ShuffleDependency<K, V, C> dependency, TaskContext context) {
    Object[] answer = driver.plan(dependency.shuffleId(), context.stageId());
    if (answer.length == 0) {
      return null;
    }
    byte[] plan = (byte[]) answer[0];
    Encoding encoding = encoding((String) answer[1], dependency.serializer());
    return new TaskShuffle<>(dependency, context, get(), plan, encoding, driver);
  }

  private Encoding encoding(String codec, Serializer serializer) {
    if (codec == null) {
      return null;
    }
    boolean columnar = settings.columnar && RowFormat.isUsedBy(serializer);
    int fields = columnar ? RowFormat.fields(serializer) : Encoding.NOT_ROWS;
    // Spark's own writers too encrypt exactly when there is a key.
    Option<byte[]> key = SparkEnv.get().securityManager().getIOEncryptionKey();
    return new Encoding(codec, fields, key.isDefined() ? key.get() : null);
  }

  private Client get() {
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
      client = new Client(settings.client, "", DriverLink::checkCancelled);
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
