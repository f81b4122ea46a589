package org.apache.spark.shuffle.faro.settings;

import java.util.ArrayList;
import java.util.List;
import org.apache.spark.SparkConf;

/**
 * Gives values to those of Spark's settings that the user has not set.
 *
 * <p>Users copy an application's conf, running or stopped, to start another, perhaps without Faro.
 * So each of these values must be harmless there, and all are withdrawn when the application ends.
 */
public final class Defaults {
  private final SparkConf conf;
  private final List<String> keys = new ArrayList<>();

  public Defaults(SparkConf conf) {
    this.conf = conf;
  }

  public void set(String key, String value) {
    if (!conf.contains(key)) {
      conf.set(key, value);
      keys.add(key);
    }
  }

  public void withdraw() {
    keys.forEach(conf::remove);
  }
}
