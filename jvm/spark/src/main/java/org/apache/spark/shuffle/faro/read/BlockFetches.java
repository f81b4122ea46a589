package org.apache.spark.shuffle.faro.read;

import com.codahale.metrics.MetricSet;
import java.io.IOException;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.function.Supplier;
import org.apache.spark.network.shuffle.BlockFetchingListener;
import org.apache.spark.network.shuffle.BlockStoreClient;
import org.apache.spark.network.shuffle.DownloadFileManager;
import org.apache.spark.network.shuffle.checksum.Cause;
import org.apache.spark.shuffle.faro.compat.Reflect;
import org.apache.spark.shuffle.faro.driver.MadeUpHosts;
import org.apache.spark.shuffle.faro.task.SharedClient;
import org.apache.spark.storage.BlockManager;
import org.apache.spark.util.ThreadUtils;

/**
 * Takes the place of the client through which Spark fetches shuffle blocks from other hosts, and
 * serves those of the made-up hosts from Faro.
 *
 * <p>Libraries such as Delta Lake use that client themselves, and never ask the shuffle manager for a
 * reader. Spark's own reader uses it too, for a shuffle of which a part has fallen back.
 */
public final class BlockFetches extends BlockStoreClient {
  private final BlockStoreClient sparks;
  private final boolean closesSparks;
  private final Supplier<SharedClient> client;

  /** Each caller limits its own requests in flight, so these are a few for each task. */
  private final ExecutorService threads = ThreadUtils.newDaemonCachedThreadPool("faro-block-fetch");

  private BlockFetches(BlockManager blocks, Supplier<SharedClient> client) {
    sparks = blocks.blockStoreClient();
    // The block manager closes its transfer service itself.
    closesSparks = sparks != blocks.blockTransferService();
    this.client = client;
  }

  /** Does nothing a second time. */
  public static synchronized void install(BlockManager blocks, Supplier<SharedClient> client) {
    if (!(blocks.blockStoreClient() instanceof BlockFetches)) {
      Reflect.set(blocks, "blockStoreClient", new BlockFetches(blocks, client));
    }
  }

  @Override
  public void fetchBlocks(
      String host,
      int port,
      String executor,
      String[] blockIds,
      BlockFetchingListener listener,
      DownloadFileManager files) {
    if (MadeUpHosts.include(host)) {
      threads.execute(new BlockFetch(client.get(), blockIds, listener, files));
    } else {
      sparks.fetchBlocks(host, port, executor, blockIds, listener, files);
    }
  }

  @Override
  public Cause diagnoseCorruption(
      String host,
      int port,
      String executor,
      int shuffleId,
      long attempt,
      int partition,
      long checksum,
      String algorithm) {
    return MadeUpHosts.include(host)
        ? Cause.UNKNOWN_ISSUE
        : sparks.diagnoseCorruption(
            host, port, executor, shuffleId, attempt, partition, checksum, algorithm);
  }

  @Override
  public void getHostLocalDirs(
      String host, int port, String[] executors, CompletableFuture<Map<String, String[]>> dirs) {
    sparks.getHostLocalDirs(host, port, executors, dirs);
  }

  @Override
  public MetricSet shuffleMetrics() {
    return sparks.shuffleMetrics();
  }

  @Override
  public void setAppAttemptId(String id) {
    sparks.setAppAttemptId(id);
  }

  @Override
  public String getAppAttemptId() {
    return sparks.getAppAttemptId();
  }

  @Override
  public void close() throws IOException {
    threads.shutdownNow();
    if (closesSparks) {
      sparks.close();
    }
  }
}
