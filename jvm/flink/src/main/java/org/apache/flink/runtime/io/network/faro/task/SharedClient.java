package org.apache.flink.runtime.io.network.faro.task;

import faro.client.ClientKeeper;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import org.apache.flink.runtime.io.network.faro.common.Settings;
import org.apache.flink.util.concurrent.ScheduledExecutor;

/** The client that a TaskManager's tasks share, whichever jobs they belong to. */
final class SharedClient {
  /** An app's token outlasts its last task by this much, so that the task's report can be sent. */
  private static final long KEEP_TOKEN_S = 15;

  final Settings settings;
  final ClientKeeper keeper;

  private final ScheduledExecutor timer;

  /** For each app, how many tasks use it or have just done so. */
  private final Map<String, Integer> users = new HashMap<>();

  SharedClient(Settings settings, ScheduledExecutor timer) {
    this.settings = settings;
    this.timer = timer;
    keeper = new ClientKeeper(settings.client, "", TaskScope::checkCancelled);
  }

  /** Returns whether the app is new here. */
  synchronized boolean enter(String app) {
    return users.merge(app, 1, Integer::sum) == 1;
  }

  void leave(String app) {
    timer.schedule(() -> forgetUser(app), KEEP_TOKEN_S, TimeUnit.SECONDS);
  }

  private synchronized void forgetUser(String app) {
    if (users.compute(app, (key, count) -> count > 1 ? count - 1 : null) == null) {
      keeper.forgetToken(app);
    }
  }

  synchronized int apps() {
    return users.size();
  }
}
