package org.apache.spark.shuffle.faro.driver;

import java.lang.ref.ReferenceQueue;
import java.lang.ref.WeakReference;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.spark.MapOutputTrackerMaster;
import org.apache.spark.ShuffleDependency;

/** The app's shuffles in Faro. Held weakly, since Spark cleans up those that become unreachable. */
final class ShuffleRegistry {
  /** Outlives its dependency until Spark has asked for the shuffle's removal. */
  final class Entry extends WeakReference<ShuffleDependency<?, ?, ?>> {
    final int shuffleId;
    final Planning planning;

    /** The codec for Faro's writer, or null if Spark's writers produce the bytes. */
    final String codec;

    private Entry(
        int shuffleId, ShuffleDependency<?, ?, ?> dependency, Planning planning, String codec) {
      super(dependency, unreachable);
      this.shuffleId = shuffleId;
      this.planning = planning;
      this.codec = codec;
    }
  }

  private final MapOutputTrackerMaster tracker;
  private final Map<Integer, Entry> entries = new ConcurrentHashMap<>();
  private final ReferenceQueue<ShuffleDependency<?, ?, ?>> unreachable = new ReferenceQueue<>();

  ShuffleRegistry(MapOutputTrackerMaster tracker) {
    this.tracker = tracker;
  }

  void add(int shuffleId, ShuffleDependency<?, ?, ?> dependency, Planning planning, String codec) {
    entries.put(shuffleId, new Entry(shuffleId, dependency, planning, codec));
    for (Object entry = unreachable.poll(); entry != null; entry = unreachable.poll()) {
      dropIfUnreachable((Entry) entry);
    }
  }

  /** Returns null for a shuffle that is not in Faro. */
  Entry find(int shuffleId) {
    return entries.get(shuffleId);
  }

  /**
   * Drops an entry that cannot be needed again. Spark may write a shuffle anew as long as its
   * dependency is reachable, and will ask for its removal as long as the tracker knows it.
   */
  void dropIfUnreachable(Entry entry) {
    if (entry.get() == null && !tracker.containsShuffle(entry.shuffleId)) {
      entries.remove(entry.shuffleId);
    }
  }

  /** The shuffles that a job may still read. */
  List<ShuffleDependency<?, ?, ?>> live() {
    List<ShuffleDependency<?, ?, ?>> live = new ArrayList<>();
    for (Entry entry : entries.values()) {
      ShuffleDependency<?, ?, ?> dependency = entry.get();
      if (dependency != null && tracker.getNumAvailableOutputs(entry.shuffleId) > 0) {
        live.add(dependency);
      }
    }
    return live;
  }
}
