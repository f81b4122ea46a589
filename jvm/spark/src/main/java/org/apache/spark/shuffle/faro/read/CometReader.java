package org.apache.spark.shuffle.faro.read;

import faro.client.ReadRequest;
import faro.client.Reader;
import java.io.ByteArrayInputStream;
import java.io.InputStream;
import java.io.SequenceInputStream;
import java.lang.reflect.Constructor;
import java.util.Enumeration;
import org.apache.spark.InterruptibleIterator;
import org.apache.spark.SparkEnv;
import org.apache.spark.serializer.SerializerManager;
import org.apache.spark.shuffle.ShuffleReadMetricsReporter;
import org.apache.spark.shuffle.faro.compat.Erased;
import org.apache.spark.shuffle.faro.compat.Reflect;
import org.apache.spark.shuffle.faro.task.TaskShuffle;
import org.apache.spark.sql.comet.execution.shuffle.CometShuffleReader;
import org.apache.spark.sql.vectorized.ColumnarBatch;
import org.apache.spark.util.TaskCompletionListener;
import scala.Product2;
import scala.Tuple2;
import scala.collection.Iterator;

/** Gives Comet the bytes that its writers produced, or the batches that those decode to. */
public final class CometReader<K, C> implements CometShuffleReader<K, C> {
  private static final String DECODER =
      "org.apache.spark.sql.comet.execution.shuffle.NativeBatchDecoderIterator";

  private final TaskShuffle<K, Object, C> shuffle;
  private final ReadRequest request;
  private final ShuffleReadMetricsReporter metrics;

  public CometReader(
      TaskShuffle<K, Object, C> shuffle, ReadRequest request, ShuffleReadMetricsReporter metrics) {
    this.shuffle = shuffle;
    this.request = request;
    this.metrics = metrics;
  }

  @Override
  public InputStream readAsRawStream() {
    if (request.isEmpty()) {
      return new ByteArrayInputStream(new byte[0]);
    }
    SerializerManager manager = SparkEnv.get().serializerManager();
    Object kind = Reflect.call(shuffle.dependency, "shuffleType");
    // Comet's writers in the JVM encrypt each portion. Its native writer does not.
    boolean isWrapped =
        manager.encryptionEnabled() && kind.toString().equals("CometColumnarShuffle");
    Reader in = TaskReaders.open(shuffle, request, isWrapped, metrics);
    atTasksEnd(
        task -> {
          in.release();
          task.taskMetrics().mergeShuffleReadMetrics();
        });
    if (!isWrapped) {
      return in;
    }
    return new SequenceInputStream(
        new Enumeration<InputStream>() {
          @Override
          public boolean hasMoreElements() {
            return in.nextPortion();
          }

          @Override
          public InputStream nextElement() {
            return manager.wrapForEncryption(in);
          }
        });
  }

  @Override
  public Iterator<Product2<K, C>> read() {
    Iterator<ColumnarBatch> batches = Reflect.run(() -> decode(readAsRawStream()));
    Iterator<Tuple2<Integer, ColumnarBatch>> records =
        batches.map(
            batch -> {
              metrics.incRecordsRead(batch.numRows());
              return new Tuple2<>(0, batch);
            });
    return Erased.cast(new InterruptibleIterator<>(shuffle.context, records));
  }

  /** Each release of Comet has added parameters to its decoder, and given those defaults. */
  private Iterator<ColumnarBatch> decode(InputStream in) throws ReflectiveOperationException {
    Class<?> type = CometShuffleReader.class.getClassLoader().loadClass(DECODER);
    Constructor<?> constructor = type.getConstructors()[0];
    Class<?>[] parameters = constructor.getParameterTypes();
    Object nativeLibrary = parameters[2].getConstructor().newInstance();
    Object arrowImports = parameters[3].getConstructor().newInstance();
    atTasksEnd(task -> Reflect.call(arrowImports, "close"));
    Object decodeTime = Reflect.call(shuffle.dependency, "decodeTime");
    Object[] given = {in, decodeTime, nativeLibrary, arrowImports, false};
    Object[] arguments = new Object[parameters.length];
    for (int i = 0; i < arguments.length; i++) {
      String byDefault = "$lessinit$greater$default$" + (i + 1);
      arguments[i] = i < given.length ? given[i] : Reflect.call(type, null, byDefault);
    }
    Object decoder = constructor.newInstance(arguments);
    atTasksEnd(task -> Reflect.call(decoder, "close"));
    return Erased.cast(decoder);
  }

  private void atTasksEnd(TaskCompletionListener listener) {
    shuffle.context.addTaskCompletionListener(listener);
  }
}
