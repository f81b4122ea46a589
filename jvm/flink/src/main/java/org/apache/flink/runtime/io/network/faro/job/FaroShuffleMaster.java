package org.apache.flink.runtime.io.network.faro.job;

import faro.client.Cancellation;
import faro.client.ClientKeeper;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import org.apache.flink.api.common.JobID;
import org.apache.flink.configuration.MemorySize;
import org.apache.flink.runtime.io.network.faro.common.FaroDescriptor;
import org.apache.flink.runtime.io.network.faro.common.Settings;
import org.apache.flink.runtime.io.network.partition.ResultPartitionType;
import org.apache.flink.runtime.shuffle.JobShuffleContext;
import org.apache.flink.runtime.shuffle.NettyShuffleMaster;
import org.apache.flink.runtime.shuffle.PartitionDescriptor;
import org.apache.flink.runtime.shuffle.ProducerDescriptor;
import org.apache.flink.runtime.shuffle.ShuffleDescriptor;
import org.apache.flink.runtime.shuffle.ShuffleMaster;
import org.apache.flink.runtime.shuffle.TaskInputsOutputsDescriptor;
import org.apache.flink.util.concurrent.ExecutorThreadFactory;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The JobManager's part. Flink calls it on each job's scheduler thread, which must never wait. */
@SuppressWarnings("try") // Flink declares that closing may throw anything.
public final class FaroShuffleMaster implements ShuffleMaster<ShuffleDescriptor> {
  private static final Logger LOG = LoggerFactory.getLogger(FaroShuffleMaster.class);

  private final Settings settings;
  private final NettyShuffleMaster flinks;
  private final Map<JobID, JobShuffleContext> contexts = new ConcurrentHashMap<>();

  /** Only those that have a blocking result, so that a streaming job never depends on Faro. */
  private final Map<JobID, Job> jobs = new ConcurrentHashMap<>();

  private final ExecutorService threads =
      Executors.newCachedThreadPool(new ExecutorThreadFactory("faro-jobs"));

  private final ClientKeeper client;

  public FaroShuffleMaster(Settings settings, NettyShuffleMaster flinks) {
    this.settings = settings;
    this.flinks = flinks;
    client =
        new ClientKeeper(settings.client, settings.common.secretFile, Cancellation.ON_INTERRUPT);
  }

  /** A file that cannot be read stops the start. Masters are not called yet. */
  @Override
  public void start() throws Exception {
    client.get();
    if (settings.asksForJobRecovery) {
      LOG.warn("execution.batch.job-recovery.enabled has no effect on a cluster that uses Faro");
    }
    flinks.start();
  }

  @Override
  public void registerJob(JobShuffleContext context) {
    endJob(context.getJobId());
    contexts.put(context.getJobId(), context);
    flinks.registerJob(context);
  }

  @Override
  public void unregisterJob(JobID id) {
    contexts.remove(id);
    endJob(id);
    flinks.unregisterJob(id);
  }

  private void endJob(JobID id) {
    Job job = jobs.remove(id);
    if (job != null) {
      job.end();
    }
  }

  @Override
  public CompletableFuture<ShuffleDescriptor> registerPartitionWithProducer(
      JobID id, PartitionDescriptor partition, ProducerDescriptor producer) {
    // A persistent result outlives its job, and so its app.
    if (partition.getPartitionType() != ResultPartitionType.BLOCKING) {
      return flinks.registerPartitionWithProducer(id, partition, producer).thenApply(it -> it);
    }
    Job job =
        jobs.computeIfAbsent(id, key -> new Job(settings, client.get(), contexts.get(id), threads));
    return job.register(partition, producer);
  }

  @Override
  public void releasePartitionExternally(ShuffleDescriptor descriptor) {
    if (descriptor instanceof FaroDescriptor) {
      FaroDescriptor own = (FaroDescriptor) descriptor;
      Job.ofApp(own.result.app).ifPresent(job -> job.release(own));
    } else {
      flinks.releasePartitionExternally(descriptor);
    }
  }

  @Override
  public MemorySize computeShuffleMemorySizeForTask(TaskInputsOutputsDescriptor task) {
    return flinks.computeShuffleMemorySizeForTask(task);
  }

  /** Gives the last removals a moment. Whatever is left goes when its lease ends. */
  @Override
  public void close() throws Exception {
    jobs.keySet().forEach(this::endJob);
    threads.shutdown();
    threads.awaitTermination(3, TimeUnit.SECONDS);
    client.close();
    flinks.close();
  }
}
