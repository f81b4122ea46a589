package org.apache.spark.shuffle.faro.write;

import faro.client.Writer;
import java.io.BufferedInputStream;
import java.io.DataInputStream;
import java.io.File;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.util.function.Supplier;
import org.apache.spark.shuffle.ShuffleWriteMetricsReporter;
import org.apache.spark.shuffle.api.ShuffleMapOutputWriter;
import org.apache.spark.shuffle.api.ShufflePartitionWriter;
import org.apache.spark.shuffle.api.SingleSpillShuffleMapOutputWriter;
import org.apache.spark.shuffle.api.metadata.MapOutputCommitMessage;

/** Takes a map's partitions from one of Spark's writers, in rising order, and uploads them. */
final class OrderedOutput implements ShuffleMapOutputWriter, SingleSpillShuffleMapOutputWriter {
  private static final int COPY_BYTES = 64 << 10;

  private final Supplier<Writer> opener;
  private final long[] sizes;
  private final ShuffleWriteMetricsReporter metrics;

  /** Opened late, because Spark's writers first consume all of their input. */
  private Writer writer;

  private boolean committed;

  OrderedOutput(Supplier<Writer> opener, int partitions, ShuffleWriteMetricsReporter metrics) {
    this.opener = opener;
    this.metrics = metrics;
    sizes = new long[partitions];
  }

  @Override
  public ShufflePartitionWriter getPartitionWriter(int partition) {
    writer().select(partition);
    return new PartitionStream(partition);
  }

  /** Ignores the checksums, which only serve to diagnose Spark's files. Faro has its own. */
  @Override
  public MapOutputCommitMessage commitAllPartitions(long[] checksums) {
    // Spark times its writes, but not the commit.
    long start = System.nanoTime();
    writer().finish();
    metrics.incWriteTime(System.nanoTime() - start);
    committed = true;
    return MapOutputCommitMessage.of(sizes);
  }

  /**
   * Takes the unsafe writer's only spill as it is. Spark would otherwise merge that one file, which
   * decodes and encodes it again, and counts its bytes twice. Spark deletes the file.
   */
  @Override
  public void transferMapSpillFile(File spill, long[] lengths, long[] checksums)
      throws IOException {
    long start = System.nanoTime();
    byte[] piece = new byte[COPY_BYTES];
    try (DataInputStream in =
        new DataInputStream(new BufferedInputStream(new FileInputStream(spill), COPY_BYTES))) {
      for (int partition = 0; partition < lengths.length; partition++) {
        // Comet may list more partitions than the shuffle has, and leaves those empty.
        for (long left = lengths[partition]; left > 0; left -= COPY_BYTES) {
          int length = (int) Math.min(left, COPY_BYTES);
          in.readFully(piece, 0, length);
          getPartitionWriter(partition).openStream().write(piece, 0, length);
        }
      }
    }
    metrics.incWriteTime(System.nanoTime() - start);
    commitAllPartitions(checksums);
  }

  @Override
  public void abort(Throwable error) {
    release();
  }

  boolean isCommitted() {
    return committed;
  }

  void release() {
    if (writer != null) {
      writer.release();
    }
  }

  private Writer writer() {
    if (writer == null) {
      writer = opener.get();
    }
    return writer;
  }

  private final class PartitionStream extends OutputStream implements ShufflePartitionWriter {
    private final int partition;

    PartitionStream(int partition) {
      this.partition = partition;
    }

    @Override
    public OutputStream openStream() {
      return this;
    }

    @Override
    public void write(int value) {
      writer.write(value);
      sizes[partition]++;
    }

    @Override
    public void write(byte[] bytes, int offset, int length) {
      writer.write(bytes, offset, length);
      sizes[partition] += length;
    }

    @Override
    public long getNumBytesWritten() {
      return sizes[partition];
    }
  }
}
