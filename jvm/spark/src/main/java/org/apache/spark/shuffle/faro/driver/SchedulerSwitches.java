package org.apache.spark.shuffle.faro.driver;

import org.apache.spark.SparkConf;
import org.apache.spark.SparkContext;
import org.apache.spark.internal.config.ConfigEntry;
import org.apache.spark.internal.config.package$;
import org.apache.spark.scheduler.TaskSchedulerImpl;
import org.apache.spark.shuffle.faro.compat.Reflect;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Turns off the parts of Spark's scheduler that assume that map output lies on executors.
 *
 * <p>Each part keeps its setting in a private field, which this class clears by reflection. The
 * conf cannot be changed instead. Some parts read it before Spark loads the plugin. And users copy
 * it to applications without Faro, whose dynamic allocation will not start with tracking off.
 */
final class SchedulerSwitches {
  private static final Logger LOG = LoggerFactory.getLogger(SchedulerSwitches.class);

  private SchedulerSwitches() {}

  static void turnOff(SparkContext context) {
    SparkConf conf = context.conf();
    package$ entries = package$.MODULE$;

    // Locality hints would name made-up hosts, which costs look-ups and locality waits on YARN.
    ConfigEntry<?> locality = entries.SHUFFLE_REDUCE_LOCALITY_ENABLE();
    if (!conf.contains(locality)) {
      clear(context.env().mapOutputTracker(), "shuffleLocalityEnabled", locality);
    }
    // Tracking ignores reliable storage, and would keep idle executors.
    ConfigEntry<?> tracking = entries.DYN_ALLOCATION_SHUFFLE_TRACKING_ENABLED();
    if (!conf.contains(tracking) && context.executorAllocationManager().isDefined()) {
      Object monitor = context.executorAllocationManager().get().executorMonitor();
      clear(monitor, "shuffleTrackingEnabled", tracking);
    }
    // Every fetch failure names a made-up host, so this could exclude no real one. But YARN ends an
    // application that has excluded as many hosts as the cluster has.
    TaskSchedulerImpl scheduler = (TaskSchedulerImpl) context.taskScheduler();
    if (scheduler.healthTrackerOpt().isDefined()) {
      ConfigEntry<?> exclusion = entries.EXCLUDE_ON_FAILURE_FETCH_FAILURE_ENABLED();
      clear(scheduler.healthTrackerOpt().get(), "EXCLUDE_FETCH_FAILURE_ENABLED", exclusion);
    }
  }

  private static void clear(Object owner, String name, ConfigEntry<?> setting) {
    try {
      Reflect.set(owner, name, false);
    } catch (IllegalStateException e) {
      LOG.warn("Set {}=false: with Faro, executors hold no shuffle data", setting.key(), e);
    }
  }
}
