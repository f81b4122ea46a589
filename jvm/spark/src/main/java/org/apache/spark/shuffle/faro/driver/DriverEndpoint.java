package org.apache.spark.shuffle.faro.driver;

import faro.client.App;
import faro.client.FaroException;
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
   * Takes a shuffle and the stage that needs it. The answer is the plan and the codec, or an empty
   * array if the application has fallen back on Spark's own shuffle.
   */
  public static final long PLAN = 0;

  /**
   * The answer is the app's token. It is not passed in Spark's conf, where it would show in the UI
   * and the event log, and would have expired for executors that start late.
   */
  public static final long TOKEN = 1;

  /** Takes the shuffle, map and attempt of lost data. The answer says that the driver has acted. */
  public static final long LOSS = 2;

  private final RpcEnv rpcEnv;
  private final ShuffleRegistry shuffles;

  // These are null if the application has fallen back.
  private final App app;
  private final LossRecovery recovery;

  DriverEndpoint(RpcEnv rpcEnv, App app, ShuffleRegistry shuffles, LossRecovery recovery) {
    this.rpcEnv = rpcEnv;
    this.app = app;
    this.shuffles = shuffles;
    this.recovery = recovery;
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
        return message instanceof long[];
      }

      @Override
      public BoxedUnit apply(Object message) {
        try {
          answer((long[]) message, call);
        } catch (FaroException e) {
          fail(call, e);
        }
        return BoxedUnit.UNIT;
      }
    };
  }

  private void answer(long[] question, RpcCallContext call) {
    if (question[0] == TOKEN) {
      call.reply(app.token());
    } else if (question[0] == LOSS) {
      recovery.report((int) question[1], (int) question[2], question[3], () -> call.reply(true));
    } else if (app == null) {
      call.reply(new Object[0]);
    } else {
      answerWithPlan((int) question[1], (int) question[2], call);
    }
  }

  private void answerWithPlan(int shuffleId, int stageId, RpcCallContext call) {
    ShuffleRegistry.Entry shuffle = shuffles.find(shuffleId);
    if (shuffle == null) {
      throw new FaroException("Shuffle " + shuffleId + " has been removed");
    }
    shuffle
        .planning
        .forStage(stageId)
        .whenComplete(
            (plan, failure) -> {
              if (failure == null) {
                call.reply(new Object[] {plan, shuffle.codec});
              } else {
                fail(call, failure);
              }
            });
  }

  private static void fail(RpcCallContext call, Throwable failure) {
    call.sendFailure(new SparkException(failure.getMessage()));
  }
}
