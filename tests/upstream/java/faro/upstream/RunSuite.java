package faro.upstream;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.scalatest.Suite;
import org.scalatest.tools.Runner;
import scala.jdk.javaapi.CollectionConverters;

/** Runs some tests of a ScalaTest suite. Usage: REPORT_FOLDER SUITE (only | except) TEST... */
public final class RunSuite {
  private RunSuite() {}

  public static void main(String[] arguments) throws ReflectiveOperationException {
    Suite suite = (Suite) Class.forName(arguments[1]).getConstructor().newInstance();
    List<String> tests = new ArrayList<>(CollectionConverters.asJava(suite.testNames()));
    List<String> named = Arrays.asList(arguments).subList(3, arguments.length);
    for (String test : named) {
      if (!tests.contains(test)) {
        throw new IllegalArgumentException(arguments[1] + " has no test named " + test);
      }
    }
    tests.removeIf(test -> named.contains(test) != arguments[2].equals("only"));
    List<String> options =
        new ArrayList<>(List.of("-oWDS", "-u", arguments[0], "-s", arguments[1]));
    tests.forEach(test -> options.addAll(List.of("-t", test)));
    System.exit(Runner.run(options.toArray(new String[0])) ? 0 : 1);
  }
}
