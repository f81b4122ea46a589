package org.apache.spark.shuffle.faro.read;

import faro.client.FaroException;
import faro.client.FetchListener;
import faro.client.LostDataException;
import faro.client.ReadRequest;
import faro.client.Reader;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.spark.network.shuffle.BlockFetchingListener;
import org.apache.spark.network.shuffle.DownloadFileManager;
import org.apache.spark.shuffle.faro.read.TrackerLookup.Portion;
import org.apache.spark.shuffle.faro.task.PlannedShuffle;
import org.apache.spark.shuffle.faro.task.SharedClient;

/** One request for blocks of a made-up host, and so of one shuffle. */
final class BlockFetch implements Runnable, FetchListener {
  private final BlockFetchingListener listener;
  private final List<FetchedBlock> blocks = new ArrayList<>();
  private final PlannedShuffle shuffle;

  /** In the order in which Faro gives them. */
  private final List<Portion> portions = new ArrayList<>();

  private final Map<Portion, FetchedBlock> owners = new HashMap<>();

  /** A block whose attempt Spark has since forgotten, or null. */
  private FetchedBlock stale;

  /** This runs on the task's thread, where a failed look-up must be thrown. */
  BlockFetch(
      SharedClient client, String[] ids, BlockFetchingListener listener, DownloadFileManager files) {
    this.listener = listener;
    for (String id : ids) {
      blocks.add(new FetchedBlock(id, files));
    }
    shuffle = client.forFetching(blocks.get(0).shuffleId);
    Map<Long, Integer> mapsByAttempt = new HashMap<>();
    for (FetchedBlock block : blocks) {
      if (stale == null && !addPortions(block, mapsByAttempt)) {
        stale = block;
      }
    }
    portions.sort(
        Comparator.<Portion>comparingInt(it -> it.partition).thenComparingInt(it -> it.map));
  }

  /** A block's id names its attempt, but only the tracker knows its map. */
  private boolean addPortions(FetchedBlock block, Map<Long, Integer> mapsByAttempt) {
    int first = block.startPartition;
    if (!mapsByAttempt.containsKey(block.attempt)) {
      TrackerLookup.portions(shuffle.id, 0, Integer.MAX_VALUE, first, first + 1)
          .forEach(portion -> mapsByAttempt.put(portion.attempt, portion.map));
    }
    Integer map = mapsByAttempt.get(block.attempt);
    if (map == null) {
      return false;
    }
    for (Portion portion :
        TrackerLookup.portions(shuffle.id, map, map + 1, first, block.endPartition)) {
      if (portion.attempt == block.attempt) {
        portions.add(portion);
        owners.put(portion, block);
        block.portionsLeft++;
      }
    }
    return block.portionsLeft > 0;
  }

  @Override
  public void run() {
    if (stale != null) {
      listener.onBlockFetchFailure(stale.id, new FaroException("Its map has run again since"));
      return;
    }
    try {
      deliver();
    } catch (Throwable failure) {
      for (FetchedBlock block : blocks) {
        if (!block.isDelivered()) {
          block.discard();
          listener.onBlockFetchFailure(block.id, failure);
        }
      }
    }
  }

  private void deliver() throws IOException {
    ReadRequest request = TrackerLookup.request(portions);
    Reader in =
        shuffle.inFaro.openReader(
            request, shuffle.encoding, true, shuffle.client.newActiveReaders(), this);
    try {
      for (Portion portion : portions) {
        if (!in.nextPortion()) {
          throw new FaroException("Shuffle data ends before its last block");
        }
        FetchedBlock block = owners.get(portion);
        block.append(in, shuffle.usesFarosWriter);
        if (--block.portionsLeft == 0) {
          listener.onBlockFetchSuccess(block.id, block.finish());
        }
      }
    } finally {
      in.release();
    }
  }

  /** Whoever has asked for the blocks counts them. */
  @Override
  public void fetched(long bytes, long storedBytes, int portions, long waitNanos) {}

  @Override
  public void lost(int map, long attempt, int partition, LostDataException cause) {
    shuffle.reportLoss(map, attempt);
  }
}
