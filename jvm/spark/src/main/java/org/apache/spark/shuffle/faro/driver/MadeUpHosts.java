package org.apache.spark.shuffle.faro.driver;

import org.apache.spark.storage.BlockManagerId;
import scala.Option;

/**
 * Where Spark is told that output in Faro lives. Spark forgets output by executor or by host, so a
 * made-up one for each map group lets it forget exactly what one server's loss costs.
 */
public final class MadeUpHosts {
  private static final String DOMAIN = ".faro.invalid";

  private MadeUpHosts() {}

  public static BlockManagerId of(int shuffleId, int group) {
    String name = "s" + shuffleId + "-g" + group;
    return BlockManagerId.apply("faro-" + name, name + DOMAIN, 1, Option.empty());
  }

  public static boolean include(String host) {
    return host.endsWith(DOMAIN);
  }
}
