package faro.flink;

import java.util.Map;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;

/**
 * The program of an application cluster. It runs the jobs that it is given, and prints their rows.
 */
public final class Application {
  private Application() {}

  /** The arguments are the folder for {@link Marker}s, and then the jobs' names. */
  public static void main(String[] arguments) throws Exception {
    for (int at = 1; at < arguments.length; at++) {
      StreamExecutionEnvironment env = StreamExecutionEnvironment.getExecutionEnvironment();
      Jobs jobs = new Jobs(env, Map.of("folder", arguments[0]));
      jobs.run(arguments[at]).forEach(row -> System.out.println("row: " + row));
    }
  }
}
