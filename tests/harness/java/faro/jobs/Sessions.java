package faro.jobs;

import java.util.UUID;
import org.apache.spark.JobArtifactSet;
import org.apache.spark.JobArtifactState;
import org.apache.spark.api.java.JavaSparkContext;
import scala.Option;

/** Runs jobs as Spark Connect does: each session's tasks have a class loader of their own. */
public final class Sessions {
  private Sessions() {}

  /** Runs a shuffle in a new session, which has these jars and none of the application's. */
  public static String reduceByKey(JavaSparkContext spark, Iterable<String> jars, int partitions) {
    JobArtifactState session = new JobArtifactState(UUID.randomUUID().toString(), Option.empty());
    return JobArtifactSet.withActiveJobArtifactState(
        session,
        () -> {
          jars.forEach(spark::addJar);
          return new RddJobs(spark).reduceByKey(partitions);
        });
  }
}
