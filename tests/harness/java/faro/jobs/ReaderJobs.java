package faro.jobs;

import java.io.Serializable;
import java.lang.management.BufferPoolMXBean;
import java.lang.management.ManagementFactory;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.Iterator;
import java.util.List;
import java.util.Queue;
import java.util.stream.LongStream;
import org.apache.spark.Aggregator;
import org.apache.spark.HashPartitioner;
import org.apache.spark.Partition;
import org.apache.spark.TaskContext;
import org.apache.spark.api.java.JavaPairRDD;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.rdd.RDD;
import org.apache.spark.rdd.ShuffledRDD;
import scala.Function1;
import scala.Function2;
import scala.Tuple2;
import scala.math.Ordering;
import scala.math.Ordering$;
import scala.reflect.ClassTag;
import scala.reflect.ClassTag$;

/** Jobs whose reduce tasks use their readers in unusual ways. */
public final class ReaderJobs {
  private static final int RECORD_BYTES = 1000;

  private final JavaSparkContext spark;

  public ReaderJobs(JavaSparkContext spark) {
    this.spark = spark;
  }

  public static long directBytesInUse() {
    return ManagementFactory.getPlatformMXBeans(BufferPoolMXBean.class).stream()
        .filter(pool -> pool.getName().equals("direct"))
        .mapToLong(BufferPoolMXBean::getMemoryUsed)
        .sum();
  }

  /** One task takes a record from each partition of 1 MB, and then waits at a {@link Gate}. */
  public long firstOfEach(int partitions, String gate) {
    return noise(1000L * partitions, partitions)
        .mapPartitions(records -> List.of(records.next()._1()).iterator())
        .coalesce(1)
        .filter(key -> key % partitions != partitions - 1 || !Gate.pass(gate).isEmpty())
        .count();
  }

  /**
   * One task takes a record from each partition of 1 MB, returns to each for 400 more, and then
   * waits at a {@link Gate}. Returns how many records it took.
   */
  public int returnOnceToEach(int partitions, String gate) {
    RDD<Tuple2<Long, byte[]>> shuffled = noise(1000L * partitions, partitions).rdd();
    Partition[] parts = shuffled.partitions();
    return shuffled
        .toJavaRDD()
        .coalesce(1)
        .mapPartitions(
            unread -> {
              List<scala.collection.Iterator<Tuple2<Long, byte[]>>> readers = new ArrayList<>();
              for (Partition part : parts) {
                readers.add(shuffled.iterator(part, TaskContext.get()));
              }
              int taken = 0;
              for (int records : new int[] {1, 400}) {
                for (scala.collection.Iterator<Tuple2<Long, byte[]>> reader : readers) {
                  for (int i = 0; i < records; i++, taken++) {
                    reader.next();
                  }
                }
              }
              Gate.pass(gate);
              return List.of(taken).iterator();
            })
        .first();
  }

  /** One task reads all partitions in turn, a few records from each. Returns a count and a hash. */
  public List<Long> inTurn(int partitions) {
    RDD<Tuple2<Long, byte[]>> shuffled = noise(3000L * partitions, partitions).rdd();
    Partition[] parts = shuffled.partitions();
    return spark
        .parallelize(List.of(0), 1)
        .zipPartitions(
            shuffled.toJavaRDD().coalesce(1), (none, unread) -> readInTurn(shuffled, parts))
        .collect();
  }

  private static Iterator<Long> readInTurn(RDD<Tuple2<Long, byte[]>> shuffled, Partition[] parts) {
    Queue<scala.collection.Iterator<Tuple2<Long, byte[]>>> readers = new ArrayDeque<>();
    long count = 0;
    long hash = 0;
    // A reader joins after each round, so that the others are interrupted at various places.
    for (int joined = 0; joined < parts.length || !readers.isEmpty(); joined++) {
      if (joined < parts.length) {
        readers.add(shuffled.iterator(parts[joined], TaskContext.get()));
      }
      for (int turns = readers.size(); turns > 0; turns--) {
        scala.collection.Iterator<Tuple2<Long, byte[]>> reader = readers.remove();
        for (int taken = 0; taken < 333 && reader.hasNext(); taken++, count++) {
          Tuple2<Long, byte[]> record = reader.next();
          hash += record._1() * Arrays.hashCode(record._2());
        }
        if (reader.hasNext()) {
          readers.add(reader);
        }
      }
    }
    return List.of(count, hash).iterator();
  }

  /** Counts 100 keys, under an ordering that cannot tell ten neighbours apart. */
  public List<String> countUnderCoarseOrdering() {
    JavaPairRDD<Long, Long> ones = ids(2000).mapToPair(pair -> new Tuple2<>(pair._1() % 100, 1L));
    ClassTag<Long> tag = ClassTag$.MODULE$.apply(Long.class);
    Function1<Long, Long> first = (Function1<Long, Long> & Serializable) one -> one;
    Function2<Long, Long, Long> sum = (Function2<Long, Long, Long> & Serializable) Long::sum;
    Ordering<Long> byTens =
        Ordering$.MODULE$.comparatorToOrdering(
            (Comparator<Long> & Serializable) (a, b) -> Long.compare(a / 10, b / 10));
    ShuffledRDD<Long, Long, Long> counts =
        new ShuffledRDD<Long, Long, Long>(ones.rdd(), new HashPartitioner(1), tag, tag, tag)
            .setAggregator(new Aggregator<>(first, sum, sum))
            .setKeyOrdering(byTens);
    return new ArrayList<>(counts.toJavaRDD().map(Tuple2::toString).collect());
  }

  private JavaPairRDD<Long, byte[]> noise(long records, int partitions) {
    return ids(records)
        .mapValues(id -> Noise.bytes(id, RECORD_BYTES))
        .partitionBy(new HashPartitioner(partitions));
  }

  private JavaPairRDD<Long, Long> ids(long count) {
    return spark
        .parallelize(LongStream.range(0, count).boxed().toList(), 2)
        .mapToPair(id -> new Tuple2<>(id, id));
  }
}
