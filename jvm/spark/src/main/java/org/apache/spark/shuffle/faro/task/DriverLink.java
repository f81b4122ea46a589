package org.apache.spark.shuffle.faro.task;

import faro.client.Cancellation;
import faro.client.FaroException;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import org.apache.spark.SparkEnv;
import org.apache.spark.TaskContext;
import org.apache.spark.rpc.RpcEndpointRef;
import org.apache.spark.rpc.RpcTimeout;
import org.apache.spark.shuffle.faro.compat.Scala;
import org.apache.spark.shuffle.faro.driver.DriverEndpoint;
import org.apache.spark.unsafe.Platform;
import org.apache.spark.util.RpcUtils;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import scala.concurrent.Await;
import scala.concurrent.Future;
import scala.concurrent.duration.Duration;
import scala.util.Try;

/** What tasks ask of the {@link DriverEndpoint}. Each wait ends when its task is killed. */
final class DriverLink {
  private static final Logger LOG = LoggerFactory.getLogger(DriverLink.class);

  private static final int CACHED_PLANS = 256;

  /**
   * A task sets no limit of its own on the wait for a plan. The driver has one, and its answer says
   * why planning failed, which a timeout here could not.
   */
  private static final RpcTimeout NO_TIMEOUT =
      new RpcTimeout(Duration.create(365, TimeUnit.DAYS), "spark.shuffle.io.connectionTimeout");

  /** The answers for the shuffles used last. A plan never changes. */
  private final Map<Integer, Object[]> plans =
      Collections.synchronizedMap(
          new LinkedHashMap<Integer, Object[]>(CACHED_PLANS, 0.75f, true) {
            private static final long serialVersionUID = 1L;

            @Override
            protected boolean removeEldestEntry(Map.Entry<Integer, Object[]> eldest) {
              return size() > CACHED_PLANS;
            }
          });

  private volatile RpcEndpointRef endpoint;

  /** Ends the wait of a task that has been killed or has ended. See {@link Cancellation}. */
  static void checkCancelled() throws InterruptedException {
    TaskContext task = TaskContext.get();
    if (task != null) {
      task.killTaskIfInterrupted();
      if (task.isCompleted()) {
        throw new InterruptedException("The task has ended");
      }
    }
    Cancellation.ON_INTERRUPT.check();
  }

  /** The driver's answer to {@link DriverEndpoint#WRITE} or {@link DriverEndpoint#READ}. */
  Object[] plan(String question, int shuffleId, int stageId, boolean mayBeCached) {
    Object[] answer = mayBeCached ? plans.get(shuffleId) : null;
    if (answer == null) {
      answer = (Object[]) ask(NO_TIMEOUT, question, shuffleId, stageId);
      if (answer.length > 0) {
        plans.put(shuffleId, answer);
      }
    }
    return answer;
  }

  void askForRoom() {
    try {
      ask(sparksTimeout(), DriverEndpoint.ROOM);
    } catch (FaroException e) {
      LOG.warn("The driver did not answer a request to free room in Faro", e);
    }
  }

  /** Returns whether the shuffle has fallen back. */
  boolean askToFallBack(int shuffleId, String cause, int lackingBytes) {
    return (Boolean) ask(sparksTimeout(), DriverEndpoint.STUCK, shuffleId, cause, lackingBytes);
  }

  /** The app's token. A client needs it once, and keeps it fresh from then on. */
  String token() {
    return (String) ask(sparksTimeout(), DriverEndpoint.TOKEN);
  }

  void reportLoss(int shuffleId, int map, long attempt) {
    try {
      ask(sparksTimeout(), DriverEndpoint.LOSS, shuffleId, map, attempt);
    } catch (FaroException e) {
      LOG.warn("The driver did not answer a report of lost data, so recovery may take longer", e);
    }
  }

  private static RpcTimeout sparksTimeout() {
    return RpcUtils.askRpcTimeout(SparkEnv.get().conf());
  }

  private Object ask(RpcTimeout timeout, Object... question) {
    if (endpoint == null) {
      SparkEnv env = SparkEnv.get();
      endpoint = RpcUtils.makeDriverRef(DriverEndpoint.NAME, env.conf(), env.rpcEnv());
    }
    Future<Object> reply = endpoint.ask(question, timeout, Scala.anyTag());
    try {
      while (!isReadySoon(reply)) {
        checkCancelled();
      }
    } catch (InterruptedException e) {
      Platform.throwException(e);
    }
    Try<Object> answer = reply.value().get();
    if (answer.isFailure()) {
      throw new FaroException(answer.failed().get().getMessage());
    }
    return answer.get();
  }

  private static boolean isReadySoon(Future<Object> reply) throws InterruptedException {
    try {
      Await.ready(reply, Duration.create(100, TimeUnit.MILLISECONDS));
      return true;
    } catch (TimeoutException e) {
      return reply.isCompleted();
    }
  }
}
