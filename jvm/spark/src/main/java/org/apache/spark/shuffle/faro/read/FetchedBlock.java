package org.apache.spark.shuffle.faro.read;

import java.io.FilterOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.channels.Channels;
import java.util.Collections;
import org.apache.spark.SparkEnv;
import org.apache.spark.network.buffer.ManagedBuffer;
import org.apache.spark.network.buffer.NioManagedBuffer;
import org.apache.spark.network.shuffle.DownloadFile;
import org.apache.spark.network.shuffle.DownloadFileManager;
import org.apache.spark.network.shuffle.DownloadFileWritableChannel;
import org.apache.spark.network.util.MapConfigProvider;
import org.apache.spark.network.util.TransportConf;
import org.apache.spark.storage.BlockId;
import org.apache.spark.storage.ShuffleBlockBatchId;
import org.apache.spark.storage.ShuffleBlockId;
import org.apache.spark.util.ByteBufferOutputStream;
import org.apache.spark.util.Utils;

/** One of Spark's shuffle blocks, put together as it would lie in one of Spark's files. */
final class FetchedBlock {
  private static final TransportConf DEFAULTS =
      new TransportConf("shuffle", new MapConfigProvider(Collections.emptyMap()));

  final String id;
  final int shuffleId;
  final long attempt;
  final int startPartition;
  final int endPartition;
  int portionsLeft;

  /** Null unless the caller wants the block in a file, because it is large. */
  private final DownloadFileManager files;

  private DownloadFile file;
  private DownloadFileWritableChannel channel;
  private ByteBufferOutputStream memory;
  private boolean isDelivered;

  FetchedBlock(String id, DownloadFileManager files) {
    this.id = id;
    this.files = files;
    ShuffleBlockBatchId range = asRange(BlockId.apply(id));
    shuffleId = range.shuffleId();
    attempt = range.mapId();
    startPartition = range.startReduceId();
    endPartition = range.endReduceId();
  }

  private static ShuffleBlockBatchId asRange(BlockId id) {
    if (id instanceof ShuffleBlockBatchId) {
      return (ShuffleBlockBatchId) id;
    }
    ShuffleBlockId one = (ShuffleBlockId) id;
    return new ShuffleBlockBatchId(one.shuffleId(), one.mapId(), one.reduceId(), one.reduceId() + 1);
  }

  /** {@code isPlain} if the portion has yet to be compressed and encrypted in Spark's way. */
  void append(InputStream portion, boolean isPlain) throws IOException {
    OutputStream out = new Unclosed(output());
    if (isPlain) {
      BlockId kind = new ShuffleBlockId(shuffleId, attempt, startPartition);
      out = SparkEnv.get().serializerManager().wrapStream(kind, out);
    }
    Utils.copyStream(portion, out, true, false);
  }

  private OutputStream output() throws IOException {
    if (files == null) {
      memory = memory == null ? new ByteBufferOutputStream() : memory;
      return memory;
    }
    if (file == null) {
      DownloadFile created = files.createTempFile(DEFAULTS);
      channel = created.openForWriting();
      file = created;
    }
    return Channels.newOutputStream(channel);
  }

  ManagedBuffer finish() throws IOException {
    ManagedBuffer buffer;
    if (file == null) {
      memory.close();
      buffer = new NioManagedBuffer(memory.toByteBuffer());
      memory = null;
    } else {
      buffer = channel.closeAndRead();
      if (!files.registerTempFileToClean(file)) {
        file.delete();
      }
    }
    isDelivered = true;
    return buffer;
  }

  boolean isDelivered() {
    return isDelivered;
  }

  void discard() {
    if (file != null) {
      try {
        channel.close();
      } catch (IOException e) {
        // The caller is about to report why the fetch has failed, which matters more.
      }
      file.delete();
    }
  }

  /** Each portion has a compressed stream of its own, whose end must not end the block. */
  private static final class Unclosed extends FilterOutputStream {
    Unclosed(OutputStream out) {
      super(out);
    }

    @Override
    public void write(byte[] bytes, int offset, int length) throws IOException {
      out.write(bytes, offset, length);
    }

    @Override
    public void close() {}
  }
}
