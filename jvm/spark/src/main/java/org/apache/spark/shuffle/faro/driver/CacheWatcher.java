package org.apache.spark.shuffle.faro.driver;

import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import org.apache.spark.scheduler.SparkListener;
import org.apache.spark.scheduler.SparkListenerBlockUpdated;
import org.apache.spark.scheduler.SparkListenerJobEnd;
import org.apache.spark.scheduler.SparkListenerJobStart;
import org.apache.spark.scheduler.SparkListenerUnpersistRDD;
import org.apache.spark.scheduler.StageInfo;
import org.apache.spark.shuffle.faro.compat.Scala;
import org.apache.spark.storage.BlockId;
import org.apache.spark.storage.RDDBlockId;
import org.apache.spark.storage.RDDInfo;

/**
 * Follows the cached DataFrames that live in Faro. Each is a shuffle, an RDD that reads it, and on
 * top of that the RDD which Spark persists, and which is no more than a local copy.
 */
final class CacheWatcher extends SparkListener {
  private static final class Cache {
    final int shuffleId;
    boolean isUnpersisted;

    Cache(int shuffleId) {
      this.shuffleId = shuffleId;
    }
  }

  private final ShuffleRegistry shuffles;
  private final ExecutorRetention retention;
  private final Consumer<ShuffleRegistry.Entry> free;

  /** By the RDD that reads the shuffle. */
  private final Map<Integer, Cache> caches = new ConcurrentHashMap<>();

  private final Map<Integer, Cache> byPersistedRdd = new HashMap<>();
  private final Map<Integer, Set<Cache>> byRunningJob = new HashMap<>();

  CacheWatcher(
      ShuffleRegistry shuffles, ExecutorRetention retention, Consumer<ShuffleRegistry.Entry> free) {
    this.shuffles = shuffles;
    this.retention = retention;
    this.free = free;
  }

  /** Any thread may call this. */
  void add(int readingRdd, int shuffleId) {
    caches.values().removeIf(cache -> shuffles.find(cache.shuffleId) == null);
    caches.put(readingRdd, new Cache(shuffleId));
  }

  @Override
  public void onJobStart(SparkListenerJobStart job) {
    for (StageInfo stage : Scala.list(job.stageInfos())) {
      for (RDDInfo rdd : Scala.list(stage.rddInfos())) {
        Cache cache = rdd.parentIds().isEmpty() ? null : caches.get(rdd.parentIds().apply(0));
        if (cache != null) {
          byPersistedRdd.put(rdd.id(), cache);
          byRunningJob.computeIfAbsent(job.jobId(), id -> new HashSet<>()).add(cache);
        }
      }
    }
  }

  @Override
  public void onJobEnd(SparkListenerJobEnd job) {
    Set<Cache> used = byRunningJob.remove(job.jobId());
    if (used != null) {
      used.forEach(this::freeIfUnused);
    }
  }

  @Override
  public void onBlockUpdated(SparkListenerBlockUpdated event) {
    BlockId block = event.blockUpdatedInfo().blockId();
    if (block instanceof RDDBlockId && byPersistedRdd.containsKey(((RDDBlockId) block).rddId())) {
      retention.disregard(event.blockUpdatedInfo());
    }
  }

  @Override
  public void onUnpersistRDD(SparkListenerUnpersistRDD event) {
    Cache cache = byPersistedRdd.remove(event.rddId());
    if (cache != null) {
      cache.isUnpersisted = true;
      freeIfUnused(cache);
    }
  }

  /** If a plan from before the `unpersist` writes it again, it stays like any other shuffle. */
  private void freeIfUnused(Cache cache) {
    ShuffleRegistry.Entry shuffle = shuffles.find(cache.shuffleId);
    if (cache.isUnpersisted && !isInUse(cache) && shuffle != null) {
      caches.values().remove(cache);
      free.accept(shuffle);
    }
  }

  private boolean isInUse(Cache cache) {
    return byRunningJob.values().stream().anyMatch(used -> used.contains(cache));
  }
}
