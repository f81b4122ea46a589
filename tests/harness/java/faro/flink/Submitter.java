package faro.flink;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.Executors;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.table.api.EnvironmentSettings;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.api.TableResult;
import org.apache.flink.table.api.bridge.java.StreamTableEnvironment;

/**
 * Runs jobs on a session cluster for the tests, in one warm JVM. A request's path names a job, and
 * its body is a properties file: the job's arguments, and Flink's settings. The answer has a row on
 * each line.
 */
public final class Submitter {
  private Submitter() {}

  public static void main(String[] arguments) throws IOException {
    HttpServer server =
        HttpServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), 0);
    server.setExecutor(Executors.newCachedThreadPool());
    server.createContext("/", Submitter::answer);
    server.start();
    System.out.println("listening on 127.0.0.1:" + server.getAddress().getPort());
  }

  private static void answer(HttpExchange request) throws IOException {
    StringWriter text = new StringWriter();
    int status = 200;
    try {
      Properties given = new Properties();
      given.load(request.getRequestBody());
      Map<String, String> all = new HashMap<>();
      given.stringPropertyNames().forEach(key -> all.put(key, given.getProperty(key)));
      text.write(String.join("\n", run(request.getRequestURI().getPath().substring(1), all)));
    } catch (Throwable e) {
      status = 500;
      e.printStackTrace(new PrintWriter(text));
    }
    byte[] body = text.toString().getBytes(StandardCharsets.UTF_8);
    request.sendResponseHeaders(status, 0);
    request.getResponseBody().write(body);
    request.close();
  }

  private static List<String> run(String job, Map<String, String> all) throws Exception {
    if (!job.equals("sql")) {
      return new Jobs(new StreamExecutionEnvironment(Configuration.fromMap(all)), all).run(job);
    }
    String[] statements = all.remove("statements").split(";");
    Configuration conf = Configuration.fromMap(all);
    EnvironmentSettings settings =
        EnvironmentSettings.newInstance().withConfiguration(conf).build();
    TableEnvironment tables =
        StreamTableEnvironment.create(new StreamExecutionEnvironment(conf), settings);
    TableResult result = null;
    for (String statement : statements) {
      result = tables.executeSql(statement);
    }
    List<String> rows = new ArrayList<>();
    result.collect().forEachRemaining(row -> rows.add(row.toString()));
    return rows;
  }
}
