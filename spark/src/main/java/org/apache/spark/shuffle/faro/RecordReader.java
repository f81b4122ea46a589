package org.apache.spark.shuffle.faro;

import java.util.NoSuchElementException;
import java.util.function.UnaryOperator;
import org.apache.spark.Aggregator;
import org.apache.spark.InterruptibleIterator;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.SparkEnv;
import org.apache.spark.TaskContext;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.serializer.SerializerManager;
import org.apache.spark.shuffle.ShuffleReadMetricsReporter;
import org.apache.spark.shuffle.ShuffleReader;
import org.apache.spark.storage.BlockId;
import org.apache.spark.storage.ShuffleBlockId;
import org.apache.spark.util.TaskCompletionListener;
import scala.Option;
import scala.Product2;
import scala.collection.AbstractIterator;
import scala.collection.Iterator;

/** Gives a reduce task its records, combined and sorted as the shuffle asks. */
final class RecordReader<K, C> implements ShuffleReader<K, C> {
  /** Turns bytes into records. {@link #next} is only called after {@link #hasNext} said yes. */
  interface Decoder {
    boolean hasNext();

    Product2<Object, Object> next();

    void close();
  }

  private final Client client;
  private final FaroHandle<K, Object, C> shuffle;
  private final ReadRequest request;
  private final TaskContext context;
  private final ShuffleReadMetricsReporter metrics;

  RecordReader(
      Client client,
      FaroHandle<K, Object, C> shuffle,
      ReadRequest request,
      TaskContext context,
      ShuffleReadMetricsReporter metrics) {
    this.client = client;
    this.shuffle = shuffle;
    this.request = request;
    this.context = context;
    this.metrics = metrics;
  }

  @Override
  public Iterator<Product2<K, C>> read() {
    Records records = new Records();
    // A limit, a failure or a kill leaves records unread.
    context.addTaskCompletionListener(records);
    if (!request.isEmpty()) {
      records.open();
    }
    ShuffleDependency<K, Object, C> dependency = shuffle.dependency();
    if (dependency.keyOrdering().isDefined()) {
      return interruptible(
          Shim.newSorter(context, aggregator(), dependency).insertAllAndUpdateMetrics(records));
    }
    if (dependency.aggregator().isDefined()) {
      return interruptible(aggregator().get().combineValuesByKey(records, context));
    }
    return interruptible(records);
  }

  /** The aggregator for what arrives here, which the maps may have combined already. */
  private Option<Aggregator<K, Object, C>> aggregator() {
    Option<Aggregator<K, Object, C>> aggregator = shuffle.dependency().aggregator();
    if (!shuffle.dependency().mapSideCombine()) {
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
    private BlockStream in;

    /** Null once all is read: a task may run many readers, and each stays among its listeners. */
    private Decoder decoder;

    void open() {
      boolean wrapped = shuffle.usesSparkWriters();
      in = new BlockStream(new TaskFetch(client, shuffle, request, context, metrics), wrapped);
      Serializer serializer = shuffle.dependency().serializer();
      if (wrapped) {
        SerializerManager manager = SparkEnv.get().serializerManager();
        // Only the kind of block matters.
        BlockId kind = new ShuffleBlockId(shuffle.shuffleId(), 0, 0);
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
      BlockStream unread = in;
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
