package org.apache.spark.shuffle.faro;

import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.util.Arrays;
import java.util.Properties;
import java.util.regex.Pattern;
import org.apache.spark.SparkConf;
import org.apache.spark.package$;

/** Checks that Faro can work in this Spark, and sets what the scheduler reads as it starts. */
final class Startup {
  static final String IO_PLUGIN = "spark.shuffle.sort.io.plugin.class";

  private Startup() {}

  static SparkConf prepare(SparkConf conf) {
    checkLine(package$.MODULE$.SPARK_VERSION(), scala.util.Properties.versionNumberString());
    refuse(conf, "spark.shuffle.useOldFetchProtocol", "it hides which attempt of a map won");
    refuse(conf, "spark.shuffle.push.enabled", "it merges local files, and Faro leaves none");
    // Comet has renamed its switch.
    refuseEngine(conf, "Comet", "spark.comet.shuffle.enabled", "spark.comet.exec.shuffle.enabled");
    refuseEngine(conf, "Gluten", "spark.gluten.sql.columnar.shuffle");

    String ours = FaroShuffleDataIO.class.getName();
    String plugin = conf.setIfMissing(IO_PLUGIN, ours).get(IO_PLUGIN);
    if (!plugin.equals(ours)) {
      throw new IllegalArgumentException(
          IO_PLUGIN + "=" + plugin + " cannot work with Faro, which brings its own: unset it");
    }
    // Local mode has one executor, and no timer that would end a wait for a made-up host.
    if (conf.get("spark.master", "").matches("local(\\[.*)?")) {
      conf.setIfMissing("spark.locality.wait", "0");
    }
    // Each lost barrier or indeterminate parent costs a stage one attempt: see LossRecovery.
    return conf.setIfMissing("spark.stage.maxConsecutiveAttempts", "10");
  }

  static void checkLine(String sparkVersion, String scalaVersion) {
    Properties builtFor = new Properties();
    try (InputStream in = Startup.class.getResourceAsStream("built-for.properties")) {
      builtFor.load(in);
    } catch (IOException e) {
      throw new UncheckedIOException("Faro's jar is damaged", e);
    }
    String spark = builtFor.getProperty("spark");
    String scala = builtFor.getProperty("scala");
    if (!line(sparkVersion).equals(spark)) {
      throw new IllegalArgumentException(
          String.format(
              "This Faro jar is for Spark %s, but this is Spark %s: use faro-spark-%s.jar",
              spark, sparkVersion, line(sparkVersion)));
    }
    if (!line(scalaVersion).equals(scala)) {
      throw new IllegalArgumentException(
          String.format(
              "Faro needs Spark %s built with Scala %s, not %s", spark, scala, scalaVersion));
    }
  }

  private static String line(String version) {
    return version.replaceFirst("^(\\d+\\.\\d+).*", "$1");
  }

  private static void refuse(SparkConf conf, String key, String reason) {
    if (conf.getBoolean(key, false)) {
      throw new IllegalArgumentException(key + "=true cannot work with Faro: " + reason);
    }
  }

  private static void refuseEngine(SparkConf conf, String engine, String... shuffleSwitches) {
    if (Arrays.stream(shuffleSwitches).anyMatch(key -> !conf.getBoolean(key, true))) {
      return;
    }
    Pattern classes = Pattern.compile("(?i)org\\.apache\\.(spark\\.)?" + engine);
    for (String key : new String[] {"spark.plugins", "spark.sql.extensions"}) {
      if (classes.matcher(conf.get(key, "")).find()) {
        throw new IllegalArgumentException(
            String.format(
                "%s names %s. %<s brings a shuffle manager of its own and cannot shuffle through"
                    + " Faro: remove one of the two, or set %s=false",
                key, engine, shuffleSwitches[0]));
      }
    }
  }
}
