package org.apache.spark.shuffle.faro;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import org.apache.spark.SparkConf;
import org.apache.spark.package$;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.function.Executable;

final class StartupTest {
  private static void assertRefused(String words, Executable start) {
    String message = assertThrows(IllegalArgumentException.class, start).getMessage();
    assertTrue(message.contains(words), message);
  }

  @Test
  void aVendorsBuildOfAnotherLineIsToldItsJar() {
    assertRefused("faro-spark-4.10.jar", () -> Startup.checkLine("4.10.1-vendor-0", "2.13.16"));
  }

  @Test
  void anotherScalaIsRefused() {
    String spark = package$.MODULE$.SPARK_VERSION();
    assertRefused("with Scala 3.3.0", () -> Startup.checkLine(spark, "3.3.0"));
  }

  @Test
  void cometIsRefusedOnlyWhileItsShuffleIsOn() {
    SparkConf conf = new SparkConf(false).set("spark.plugins", "a.B,org.apache.spark.CometPlugin");
    assertRefused("spark.comet.shuffle.enabled=false", () -> Startup.prepare(conf));
    Startup.prepare(conf.set("spark.comet.exec.shuffle.enabled", "false"));
    assertEquals(FaroShuffleDataIO.class.getName(), conf.get(Startup.IO_PLUGIN));
  }

  @Test
  void cometIsToldItsManager() {
    SparkConf conf = new SparkConf(false).set("spark.plugins", "org.apache.spark.CometPlugin");
    String manager = FaroCometShuffleManager.class.getName();
    assertRefused("spark.shuffle.manager=" + manager, () -> Startup.prepare(conf));
    Startup.prepare(conf.set(Startup.MANAGER, manager));
  }

  @Test
  void aCometThatAcceptsOnlyItsOwnManagerIsRefused() {
    assertRefused("Comet 1.0.1", () -> Startup.checkComet("1.0.1"));
    assertRefused("Comet 0.12.0", () -> Startup.checkComet("0.12.0"));
    Startup.checkComet("1.10.0");
  }

  @Test
  void faroAsStoragePluginAloneIsRefused() {
    assertRefused("spark.shuffle.manager", () -> new FaroShuffleDataIO(new SparkConf(false)));
  }
}
