package org.apache.spark.shuffle.faro.task;

import faro.client.Client;
import faro.client.ClientKeeper;
import faro.client.Encoding;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.SparkEnv;
import org.apache.spark.TaskContext;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.shuffle.faro.compat.RowFormat;
import org.apache.spark.shuffle.faro.driver.DriverEndpoint;
import org.apache.spark.shuffle.faro.settings.Settings;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import scala.Option;

/** The client that an executor's tasks share. It starts when a task first needs it. */
public final class SharedClient implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(SharedClient.class);

  private final Settings settings;
  private final DriverLink driver = new DriverLink();
  private final ClientKeeper keeper;

  /** Guarded by the keeper, which prepares one client at a time. */
  private boolean hasMetrics;

  public SharedClient(Settings settings) {
    this.settings = settings;
    keeper = new ClientKeeper(settings.client, "", DriverLink::checkCancelled);
  }

  /** Returns null if the map is to use Spark's own shuffle. */
  public <K, V, C> TaskShuffle<K, V, C> forWriting(
      ShuffleDependency<K, V, C> dependency, TaskContext context) {
    // A shuffle may fall back at any time.
    return forTask(DriverEndpoint.WRITE, !settings.fallback, dependency, context);
  }

  /** Returns null if none of the shuffle is in Faro. */
  public <K, V, C> TaskShuffle<K, V, C> forReading(
      ShuffleDependency<K, V, C> dependency, TaskContext context) {
    return forTask(DriverEndpoint.READ, true, dependency, context);
  }

  /** For a shuffle that has output on a made-up host. */
  public PlannedShuffle forFetching(int shuffleId) {
    return planned(shuffleId, driver.plan(DriverEndpoint.READ, shuffleId, -1, true), null);
  }

  private <K, V, C> TaskShuffle<K, V, C> forTask(
      String question,
      boolean mayBeCached,
      ShuffleDependency<K, V, C> dependency,
      TaskContext context) {
    int id = dependency.shuffleId();
    Object[] answer = driver.plan(question, id, context.stageId(), mayBeCached);
    if (answer.length == 0) {
      return null;
    }
    PlannedShuffle shuffle = planned(id, answer, dependency.serializer());
    return new TaskShuffle<>(shuffle, dependency, context, settings.fallback);
  }

  /** Only writers need the {@code serializer}. */
  private PlannedShuffle planned(int id, Object[] answer, Serializer serializer) {
    String format = (String) answer[1];
    boolean isCodec = DriverEndpoint.isCodec(format);
    boolean isColumnar =
        isCodec && settings.columnar && serializer != null && RowFormat.isUsedBy(serializer);
    int fields = isColumnar ? RowFormat.fields(serializer) : Encoding.NOT_ROWS;
    // Spark's own writers encrypt exactly when there is a key.
    Option<byte[]> key = SparkEnv.get().securityManager().getIOEncryptionKey();
    boolean encrypts = key.isDefined() && !format.equals(DriverEndpoint.SPARKS);
    Encoding encoding =
        new Encoding(isCodec ? format : "none", fields, encrypts ? key.get() : null);
    return new PlannedShuffle(id, get(), (byte[]) answer[0], encoding, isCodec, driver);
  }

  private Client get() {
    Client running = keeper.running();
    if (running != null) {
      return running;
    }
    // The driver is asked outside any lock, so that neither a stop nor a killed task waits for it.
    String token = settings.common.secretFile.isEmpty() ? null : driver.token();
    return keeper.get(
        fresh -> {
          if (token != null) {
            fresh.useToken(token);
          }
          showMetrics();
        });
  }

  private void showMetrics() {
    if (hasMetrics) {
      return;
    }
    hasMetrics = true;
    try {
      SparkEnv.get().metricsSystem().registerSource(new ClientMetrics(keeper::memoryInUse));
    } catch (LinkageError e) {
      LOG.warn("Faro shows no metrics, since the application has its own metrics library", e);
    }
  }

  @Override
  public void close() {
    keeper.close();
  }
}
