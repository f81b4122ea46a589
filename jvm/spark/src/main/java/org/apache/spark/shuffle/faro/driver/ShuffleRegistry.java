package org.apache.spark.shuffle.faro.driver;

import java.lang.ref.ReferenceQueue;
import java.lang.ref.WeakReference;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.apache.spark.MapOutputTrackerMaster;
import org.apache.spark.ShuffleDependency;

/** The app's shuffles. Held weakly, since Spark cleans up those that become unreachable. */
final class ShuffleRegistry {
  /** Outlives its dependency until Spark has asked for the shuffle's removal. */
  final class Entry extends WeakReference<ShuffleDependency<?, ?, ?>> {
    final int shuffleId;
    final Planning planning;

    /** A codec for Faro's writer, or one of the formats in {@link DriverEndpoint}. */
    final String format;

    /** Null until a task has been given it. Only then can any of the output be in Faro. */
    volatile byte[] plan;

    /** From now on its maps write to their executors' disks. Earlier output stays in Faro. */
    volatile boolean hasFallenBack;

    private final Set<Integer> stages = new HashSet<>();

    private Entry(
        int shuffleId, ShuffleDependency<?, ?, ?> dependency, Planning planning, String format) {
      super(dependency, unreachable);
      this.shuffleId = shuffleId;
      this.planning = planning;
      this.format = format;
    }

    /** Whether executors keep files of it, or records of such files. */
    boolean leavesTraces() {
      return hasFallenBack || !DriverEndpoint.isCodec(format);
    }
  }

  private final MapOutputTrackerMaster tracker;
  private final Map<Integer, Entry> entries = new HashMap<>();
  private final Map<Integer, Entry> byStage = new HashMap<>();
  private final ReferenceQueue<ShuffleDependency<?, ?, ?>> unreachable = new ReferenceQueue<>();

  ShuffleRegistry(MapOutputTrackerMaster tracker) {
    this.tracker = tracker;
  }

  synchronized void add(
      int shuffleId, ShuffleDependency<?, ?, ?> dependency, Planning planning, String format) {
    for (Object entry = unreachable.poll(); entry != null; entry = unreachable.poll()) {
      dropIfUnreachable((Entry) entry);
    }
    entries.put(shuffleId, new Entry(shuffleId, dependency, planning, format));
  }

  /** Returns null for a shuffle that has been dropped. */
  synchronized Entry find(int shuffleId) {
    return entries.get(shuffleId);
  }

  synchronized void noteMapStage(int stageId, int shuffleId) {
    Entry entry = entries.get(shuffleId);
    if (entry != null) {
      entry.stages.add(stageId);
      byStage.put(stageId, entry);
    }
  }

  /** The shuffle that a stage writes, or null. */
  synchronized Entry writtenBy(int stageId) {
    return byStage.get(stageId);
  }

  /**
   * Drops an entry that cannot be needed again. Spark may write a shuffle anew as long as its
   * dependency is reachable, and will ask for its removal as long as the tracker knows it.
   */
  synchronized void dropIfUnreachable(Entry entry) {
    if (entry.get() == null && !tracker.containsShuffle(entry.shuffleId)) {
      entries.remove(entry.shuffleId);
      entry.stages.forEach(byStage::remove);
    }
  }

  /** The shuffles that may have output in Faro, whether or not a job can still read them. */
  synchronized List<Entry> inFaro() {
    List<Entry> found = new ArrayList<>(entries.values());
    found.removeIf(entry -> entry.plan == null || !tracker.containsShuffle(entry.shuffleId));
    return found;
  }
}
