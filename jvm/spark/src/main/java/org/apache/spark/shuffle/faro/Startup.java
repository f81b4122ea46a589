package org.apache.spark.shuffle.faro;

import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.util.Arrays;
import java.util.Properties;
import java.util.regex.Pattern;
import org.apache.spark.SparkConf;
import org.apache.spark.internal.config.ConfigEntry;
import org.apache.spark.internal.config.package$;
import org.apache.spark.shuffle.faro.settings.Defaults;
import org.apache.spark.shuffle.faro.settings.Settings;

/** Checks that Faro can work in this Spark, and sets what the scheduler reads as it starts. */
final class Startup {
  static final String IO_PLUGIN = "spark.shuffle.sort.io.plugin.class";
  static final String MANAGER = "spark.shuffle.manager";

  /** By name, since the class does not load without Comet. */
  private static final String COMET_MANAGER = "org.apache.spark.shuffle.faro.FaroCometShuffleManager";

  /** The release of this jar, and the lines of Spark and Scala that it is for. */
  private static final Properties BUILT_FOR = new Properties();

  static {
    try (InputStream in = Startup.class.getResourceAsStream("built-for.properties")) {
      BUILT_FOR.load(in);
    } catch (IOException e) {
      throw new UncheckedIOException("Faro's jar is damaged", e);
    }
  }

  private Startup() {}

  static SparkConf prepare(SparkConf conf) {
    String version = org.apache.spark.package$.MODULE$.SPARK_VERSION();
    checkLine(version, scala.util.Properties.versionNumberString());
    package$ entries = package$.MODULE$;
    refuse(conf, entries.SHUFFLE_USE_OLD_FETCH_PROTOCOL(), "it hides which attempt of a map won");
    refuse(conf, entries.PUSH_BASED_SHUFFLE_ENABLED(), "it merges local files, and Faro has none");
    if (!namesCometManager(conf)) {
      // Comet has renamed its switch.
      String[] switches = {"spark.comet.shuffle.enabled", "spark.comet.exec.shuffle.enabled"};
      refuseEngine(conf, "Comet", "needs " + MANAGER + "=" + COMET_MANAGER + ": set that", switches);
    }
    String glutens = "cannot go through Faro: remove one of the two";
    refuseEngine(conf, "Gluten", glutens, "spark.gluten.sql.columnar.shuffle");

    String ours = FaroShuffleDataIO.class.getName();
    String plugin = conf.setIfMissing(IO_PLUGIN, ours).get(entries.SHUFFLE_IO_PLUGIN_CLASS());
    if (!plugin.equals(ours)) {
      throw new IllegalArgumentException(
          IO_PLUGIN + "=" + plugin + " cannot work with Faro, which brings its own: unset it");
    }
    return conf;
  }

  static boolean isDriver(SparkConf conf) {
    return conf.get("spark.executor.id", "driver").equals("driver");
  }

  static boolean namesCometManager(SparkConf conf) {
    return conf.get(MANAGER, "").equals(COMET_MANAGER);
  }

  /** An older Comet would turn itself off, with no more than a warning. */
  static void checkComet(String version) {
    if (version.startsWith("0.") || line(version).equals("1.0")) {
      throw new IllegalArgumentException(
          "Faro carries the shuffle of Comet 1.1 and later, but this is Comet " + version);
    }
  }

  static Defaults setDefaults(SparkConf conf) {
    Defaults defaults = new Defaults(conf);
    if (isDriver(conf)) {
      // A conf that was copied from a running application holds that application's value.
      conf.remove(Settings.DRIVER_RELEASE);
      defaults.set(Settings.DRIVER_RELEASE, BUILT_FOR.getProperty("release"));
    }
    // Local mode has one executor, and no timer that would end a wait for a made-up host.
    if (conf.get("spark.master", "").matches("local(\\[.*)?")) {
      defaults.set("spark.locality.wait", "0");
    }
    // Each lost barrier or indeterminate parent costs a stage one attempt: see LossRecovery.
    defaults.set("spark.stage.maxConsecutiveAttempts", "10");
    return defaults;
  }

  /**
   * Refuses to run a task with another release of the jar than the driver's. An executor checks
   * this for each task instead of at its start, so that the job fails and shows the reason.
   */
  static void checkRelease(String drivers) {
    String ours = BUILT_FOR.getProperty("release");
    if (!ours.equals(drivers)) {
      throw new IllegalStateException(
          String.format(
              "This executor has release %s of Faro's jar, but the driver has %s: remove the"
                  + " other copy from the class path, or from the application's fat jar",
              ours, drivers));
    }
  }

  static void checkLine(String sparkVersion, String scalaVersion) {
    String spark = BUILT_FOR.getProperty("spark");
    String scala = BUILT_FOR.getProperty("scala");
    if (!line(sparkVersion).equals(spark) || !line(scalaVersion).equals(scala)) {
      // Spark 3 is the only one to come with two lines of Scala, and 2.12 is its usual one.
      boolean isUnusual = sparkVersion.startsWith("3.") && !line(scalaVersion).equals("2.12");
      String right = line(sparkVersion) + (isUnusual ? "_" + line(scalaVersion) : "");
      throw new IllegalArgumentException(
          String.format(
              "This Faro jar is for Spark %s with Scala %s, but this is Spark %s with Scala %s: use"
                  + " faro-spark-%s.jar",
              spark, scala, sparkVersion, scalaVersion, right));
    }
  }

  private static String line(String version) {
    return version.replaceFirst("^(\\d+\\.\\d+).*", "$1");
  }

  private static void refuse(SparkConf conf, ConfigEntry<Object> entry, String reason) {
    if ((Boolean) conf.get(entry)) {
      throw new IllegalArgumentException(entry.key() + "=true cannot work with Faro: " + reason);
    }
  }

  private static void refuseEngine(
      SparkConf conf, String engine, String advice, String... shuffleSwitches) {
    if (Arrays.stream(shuffleSwitches).anyMatch(key -> !conf.getBoolean(key, true))) {
      return;
    }
    Pattern classes = Pattern.compile("(?i)org\\.apache\\.(spark\\.)?" + engine);
    ConfigEntry<?> plugins = package$.MODULE$.PLUGINS();
    for (String key : new String[] {plugins.key(), "spark.sql.extensions"}) {
      Object names = key.equals(plugins.key()) ? conf.get(plugins) : conf.get(key, "");
      if (classes.matcher(names.toString()).find()) {
        throw new IllegalArgumentException(
            String.format(
                "%s names %s. The shuffle that %<s brings %s, or set %s=false",
                key, engine, advice, shuffleSwitches[0]));
      }
    }
  }
}
