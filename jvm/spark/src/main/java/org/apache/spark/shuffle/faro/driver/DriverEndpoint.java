package org.apache.spark.shuffle.faro.driver;

import faro.client.FaroException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import org.apache.spark.SparkException;
import org.apache.spark.rpc.RpcCallContext;
import org.apache.spark.rpc.RpcEndpoint;
import org.apache.spark.rpc.RpcEnv;
import scala.PartialFunction;
import scala.runtime.AbstractPartialFunction;
import scala.runtime.BoxedUnit;

/**
 * Answers the questions that tasks ask the driver, without ever blocking Spark's RPC threads.
 *
 * <p>A question is an array: its kind, and then its arguments. Questions and answers hold only the
 * JDK's and Spark's classes, because Spark's RPC layer may not see this jar's.
 */
public final class DriverEndpoint implements RpcEndpoint {
  public static final String NAME = "FaroDriver";

  /**
   * Takes a shuffle and the stage that writes it. The answer is the plan and the format, or an empty
   * array if the task is to use Spark's own shuffle.
   */
  public static final String WRITE = "write";

  /** The same for a stage that reads it. The answer is empty if none of it can be in Faro. */
  public static final String READ = "read";

  /**
   * The answer is the app's token. It is not passed in Spark's conf, where it would show in the UI
   * and the event log, and would have expired for executors that start late.
   */
  public static final String TOKEN = "token";

  /** Takes the shuffle, map and attempt of lost data. The answer says that the driver has acted. */
  public static final String LOSS = "loss";

  /** The answer says that the driver has removed what it can. */
  public static final String ROOM = "room";

  /** Takes a shuffle, a cause and the bytes that lack room. The answer is whether it falls back. */
  public static final String STUCK = "stuck";

  /** A format: Spark's writers produce the bytes, compressed and encrypted as Spark is set to. */
  public static final String SPARKS = "spark";

  /** A format: another library's writers produce the bytes, and may not have encrypted them. */
  public static final String OPAQUE = "opaque";

  private static final Object[] NO_PLAN = {};

  private final RpcEnv rpcEnv;
  private final AppLink link;
  private final ShuffleRegistry shuffles;
  private final LossRecovery recovery;
  private final Removals removals;

  /** Null unless the application may fall back. */
  private final Fallback fallback;

  DriverEndpoint(
      RpcEnv rpcEnv,
      AppLink link,
      ShuffleRegistry shuffles,
      LossRecovery recovery,
      Removals removals,
      Fallback fallback) {
    this.rpcEnv = rpcEnv;
    this.link = link;
    this.shuffles = shuffles;
    this.recovery = recovery;
    this.removals = removals;
    this.fallback = fallback;
  }

  /** Any other format names the codec for Faro's writer. */
  public static boolean isCodec(String format) {
    return !format.equals(SPARKS) && !format.equals(OPAQUE);
  }

  @Override
  public RpcEnv rpcEnv() {
    return rpcEnv;
  }

  @Override
  public PartialFunction<Object, BoxedUnit> receiveAndReply(RpcCallContext call) {
    return new AbstractPartialFunction<Object, BoxedUnit>() {
      @Override
      public boolean isDefinedAt(Object message) {
        return message instanceof Object[];
      }

      @Override
      public BoxedUnit apply(Object message) {
        CompletableFuture.completedFuture((Object[]) message)
            .thenCompose(DriverEndpoint.this::answer)
            .whenComplete((answer, failure) -> reply(call, answer, failure));
        return BoxedUnit.UNIT;
      }
    };
  }

  private CompletableFuture<?> answer(Object[] question) {
    switch ((String) question[0]) {
      case WRITE:
        return planForWriter(find(question[1]), (Integer) question[2]);
      case READ:
        return planForReader(find(question[1]), (Integer) question[2]);
      case TOKEN:
        return CompletableFuture.completedFuture(link.app().token());
      case LOSS:
        return recovery.report((Integer) question[1], (Integer) question[2], (Long) question[3]);
      case ROOM:
        return removals.reclaim();
      case STUCK:
        return fallback.request(find(question[1]), (String) question[2], (Integer) question[3]);
      default:
        throw new FaroException("The driver's copy of Faro does not know " + question[0]);
    }
  }

  private ShuffleRegistry.Entry find(Object shuffleId) {
    ShuffleRegistry.Entry shuffle = shuffles.find((Integer) shuffleId);
    if (shuffle == null) {
      throw new FaroException("Shuffle " + shuffleId + " has been removed");
    }
    return shuffle;
  }

  private CompletableFuture<Object[]> planForWriter(ShuffleRegistry.Entry shuffle, int stageId) {
    if (fallback != null && fallback.takes(shuffle)) {
      return CompletableFuture.completedFuture(NO_PLAN);
    }
    CompletableFuture<Object[]> planned =
        shuffle.planning.forStage(stageId).thenApply(plan -> handOut(shuffle, plan));
    return planned
        .handle((plan, failure) -> failure == null ? planned : fallBack(shuffle, planned, failure))
        .thenCompose(answer -> answer);
  }

  private CompletableFuture<Object[]> planForReader(ShuffleRegistry.Entry shuffle, int stageId) {
    if (shuffle.plan != null) {
      return CompletableFuture.completedFuture(handOut(shuffle, shuffle.plan));
    }
    // Otherwise no map has run, which is so for a shuffle that has none.
    return shuffle.hasFallenBack
        ? CompletableFuture.completedFuture(NO_PLAN)
        : planForWriter(shuffle, stageId);
  }

  private static Object[] handOut(ShuffleRegistry.Entry shuffle, byte[] plan) {
    shuffle.plan = plan;
    return new Object[] {plan, shuffle.format};
  }

  private CompletableFuture<Object[]> fallBack(
      ShuffleRegistry.Entry shuffle, CompletableFuture<Object[]> failed, Throwable failure) {
    if (fallback == null) {
      return failed;
    }
    return fallback
        .request(shuffle, messageOf(failure), 0)
        .thenCompose(granted -> granted ? CompletableFuture.completedFuture(NO_PLAN) : failed);
  }

  private static void reply(RpcCallContext call, Object answer, Throwable failure) {
    if (failure == null) {
      call.reply(answer == null ? true : answer);
    } else {
      call.sendFailure(new SparkException(messageOf(failure)));
    }
  }

  private static String messageOf(Throwable failure) {
    return (failure instanceof CompletionException ? failure.getCause() : failure).getMessage();
  }
}
