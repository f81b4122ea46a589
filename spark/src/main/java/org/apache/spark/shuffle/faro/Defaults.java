package org.apache.spark.shuffle.faro;

import java.util.ArrayList;
import java.util.List;
import org.apache.spark.SparkConf;

/**
 * Values for settings that the user has left open. Users copy an application's conf, running or
 * stopped, to start the next. So these must do no harm without Faro, and are taken out at the end.
 */
final class Defaults {
  private final SparkConf conf;
  private final List<String> keys = new ArrayList<>();

  Defaults(SparkConf conf) {
    this.conf = conf;
  }

  void set(String key, String value) {
    if (!conf.contains(key)) {
      conf.set(key, value);
      keys.add(key);
    }
  }

  void withdraw() {
    keys.forEach(conf::remove);
  }
}
