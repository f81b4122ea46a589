package org.apache.spark.shuffle.faro.read;

import faro.client.ReadRequest;
import faro.client.Reader;
import java.util.NoSuchElementException;
import java.util.function.UnaryOperator;
import org.apache.spark.Aggregator;
import org.apache.spark.InterruptibleIterator;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.SparkEnv;
import org.apache.spark.TaskContext;
import org.apache.spark.package$;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.serializer.SerializerManager;
import org.apache.spark.shuffle.ShuffleReadMetricsReporter;
import org.apache.spark.shuffle.ShuffleReader;
import org.apache.spark.shuffle.faro.compat.Erased;
import org.apache.spark.shuffle.faro.compat.RowFormat;
import org.apache.spark.shuffle.faro.compat.Shim;
import org.apache.spark.shuffle.faro.task.TaskShuffle;
import org.apache.spark.storage.BlockId;
import org.apache.spark.storage.ShuffleBlockId;
import org.apache.spark.util.TaskCompletionListener;
import scala.Option;
import scala.Product2;
import scala.collection.AbstractIterator;
import scala.collection.Iterator;

/** Gives a reduce task its records, combined and sorted as the shuffle asks. */
public final class RecordReader<K, C> implements ShuffleReader<K, C> {
  /** Turns bytes into records. {@link #next} is only called after {@link #hasNext} said yes. */
  interface Decoder {
    boolean hasNext();

    Product2<Object, Object> next();

    void close();
  }

  /**
   * Spark 3 combines and then sorts, and Spark 4 does both at once. They differ where an ordering
   * takes unequal keys for the same, since a sorter that has spilled only combines neighbours.
   */
  private static final boolean SORTER_COMBINES = !package$.MODULE$.SPARK_VERSION().startsWith("3.");

  private final TaskShuffle<K, Object, C> shuffle;
  private final ReadRequest request;
  private final TaskContext context;
  private final ShuffleReadMetricsReporter metrics;

  public RecordReader(
      TaskShuffle<K, Object, C> shuffle, ReadRequest request, ShuffleReadMetricsReporter metrics) {
    this.shuffle = shuffle;
    this.request = request;
    this.context = shuffle.context;
    this.metrics = metrics;
  }

  @Override
  public Iterator<Product2<K, C>> read() {
    Records records = new Records();
    // A limit, a failure or a kill leaves records unread, so the task's end frees the reader.
    context.addTaskCompletionListener(records);
    if (!request.isEmpty()) {
      records.open();
    }
    ShuffleDependency<K, Object, C> dependency = shuffle.dependency;
    boolean sorts = dependency.keyOrdering().isDefined();
    Iterator<Product2<K, Object>> result = records;
    Option<Aggregator<K, Object, C>> aggregator = aggregator();
    if (aggregator.isDefined() && !(sorts && SORTER_COMBINES)) {
      result = Erased.cast(aggregator.get().combineValuesByKey(records, context));
      aggregator = Option.empty();
    }
    return interruptible(
        sorts
            ? Shim.newSorter(context, aggregator, dependency).insertAllAndUpdateMetrics(result)
            : result);
  }

  /** The aggregator for what arrives here, which the maps may have combined already. */
  private Option<Aggregator<K, Object, C>> aggregator() {
    Option<Aggregator<K, Object, C>> aggregator = shuffle.dependency.aggregator();
    if (!shuffle.dependency.mapSideCombine()) {
      return aggregator;
    }
    Aggregator<K, C, C> ofCombiners =
        new Aggregator<>(
            first -> first, aggregator.get().mergeCombiners(), aggregator.get().mergeCombiners());
    return Erased.cast(Option.apply(ofCombiners));
  }

  private Iterator<Product2<K, C>> interruptible(Iterator<?> records) {
    return Erased.cast(new InterruptibleIterator<>(context, records));
  }

  private final class Records extends AbstractIterator<Product2<K, Object>>
      implements TaskCompletionListener {
    private Reader in;

    /**
     * Dropped, with {@link #in}, once all is read. A task may run thousands of readers, and Spark
     * keeps each among the task's listeners until the end.
     */
    private Decoder decoder;

    void open() {
      // Spark's writers have compressed, and perhaps encrypted, each portion by itself.
      boolean wrapped = !shuffle.usesFarosWriter;
      in = TaskReaders.open(shuffle, request, wrapped, metrics);
      Serializer serializer = shuffle.dependency.serializer();
      if (wrapped) {
        SerializerManager manager = SparkEnv.get().serializerManager();
        // Spark chooses how to decompress by the kind of block, and ignores these ids.
        BlockId kind = new ShuffleBlockId(shuffle.dependency.shuffleId(), 0, 0);
        decoder = new StreamDecoder(serializer, in, portion -> manager.wrapStream(kind, portion));
      } else if (RowFormat.isUsedBy(serializer)) {
        decoder = new RowDecoder(serializer, in);
      } else {
        decoder = new StreamDecoder(serializer, in, UnaryOperator.identity());
      }
    }

    @Override
    public boolean hasNext() {
      if (decoder == null) {
        return false;
      }
      if (decoder.hasNext()) {
        return true;
      }
      decoder = null;
      in = null;
      context.taskMetrics().mergeShuffleReadMetrics();
      return false;
    }

    @Override
    public Product2<K, Object> next() {
      if (!hasNext()) {
        throw new NoSuchElementException("The shuffle has no more records");
      }
      context.killTaskIfInterrupted();
      metrics.incRecordsRead(1);
      return Erased.cast(decoder.next());
    }

    @Override
    public void onTaskCompletion(TaskContext task) {
      Reader unread = in;
      Decoder unfinished = decoder;
      if (unread != null) {
        unread.release();
        task.taskMetrics().mergeShuffleReadMetrics();
      }
      if (unfinished != null) {
        unfinished.close();
      }
    }
  }
}
