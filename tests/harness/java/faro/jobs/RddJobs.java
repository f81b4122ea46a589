package faro.jobs;

import java.io.Serializable;
import java.util.Arrays;
import java.util.Iterator;
import java.util.List;
import java.util.stream.LongStream;
import java.util.stream.StreamSupport;
import org.apache.spark.HashPartitioner;
import org.apache.spark.api.java.JavaPairRDD;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.api.java.function.Function;
import scala.Tuple2;

/**
 * RDD shuffles of JVM objects, which PySpark cannot express. Each job answers with a row count and
 * a hash for every reduce partition.
 */
public final class RddJobs {
  private static final int MAPS = 4;
  private static final long ROWS = 20_000;
  private static final long KEYS = 1_009;
  private static final int GIANT_BYTES = 40 << 20;

  private final JavaSparkContext spark;

  public RddJobs(JavaSparkContext spark) {
    this.spark = spark;
  }

  /** Not a primitive or a string, for which Spark would choose Kryo whatever the settings say. */
  private static final class Payload implements Serializable {
    private static final long serialVersionUID = 1;
    private final String text;

    Payload(String text) {
      this.text = text;
    }

    @Override
    public String toString() {
      return text;
    }
  }

  public String partitionBy(int partitions) {
    return unordered(pairs().partitionBy(new HashPartitioner(partitions)), Tuple2::toString);
  }

  /** Like {@link #partitionBy}, with the first map held at a {@link Gate} on its first record. */
  public String partitionByThroughGate(int partitions, String gate) {
    JavaPairRDD<Long, Payload> gated =
        pairs().filter(pair -> !pair._2().text.equals(text(0)) || !Gate.pass(gate).isEmpty());
    return unordered(gated.partitionBy(new HashPartitioner(partitions)), Tuple2::toString);
  }

  public String reduceByKey(int partitions) {
    JavaPairRDD<Long, Payload> greatest =
        pairs().reduceByKey((a, b) -> a.text.compareTo(b.text) > 0 ? a : b, partitions);
    return unordered(greatest, Tuple2::toString);
  }

  /** Its combiners differ in type from its values, so combining on the wrong side cannot pass. */
  public String aggregateByKey(int partitions) {
    JavaPairRDD<Long, Long> sums =
        pairs().aggregateByKey(0L, partitions, (sum, v) -> sum + v.text.hashCode(), Long::sum);
    return unordered(sums, Tuple2::toString);
  }

  public String groupByKey(int partitions) {
    return unordered(pairs().groupByKey(partitions), group -> group._1() + sorted(group._2()));
  }

  public String join(int partitions) {
    JavaPairRDD<Long, Payload> few = pairs().filter(pair -> pair._2().text.endsWith("77"));
    return unordered(pairs().fullOuterJoin(few, partitions), Tuple2::toString);
  }

  public String sortWithinPartitions(int partitions) {
    JavaPairRDD<String, Payload> byText = pairs().mapToPair(p -> new Tuple2<>(p._2().text, p._2()));
    return ordered(byText.repartitionAndSortWithinPartitions(new HashPartitioner(partitions)));
  }

  /** Range bounds come from a sample seeded by the RDD's id, so only the whole is comparable. */
  public String sortByKey(int partitions) {
    JavaPairRDD<String, Payload> byText = pairs().mapToPair(p -> new Tuple2<>(p._2().text, p._2()));
    return ordered(byText.sortByKey(false, partitions).coalesce(1));
  }

  public String nulls(int partitions) {
    JavaPairRDD<Long, Payload> holed =
        pairs()
            .mapToPair(
                p -> new Tuple2<>(p._1() % 3 == 0 ? null : p._1(), p._1() % 2 == 0 ? null : p._2()));
    return unordered(holed.partitionBy(new HashPartitioner(partitions)), Tuple2::toString);
  }

  public String noMaps(int partitions) {
    JavaRDD<Long> nothing = spark.emptyRDD();
    return unordered(
        nothing.mapToPair(id -> new Tuple2<>(id, id)).partitionBy(new HashPartitioner(partitions)),
        Tuple2::toString);
  }

  public String noRows(int partitions) {
    return unordered(
        pairs().filter(pair -> false).partitionBy(new HashPartitioner(partitions)),
        Tuple2::toString);
  }

  /** Each of two maps writes a record that cannot be compressed, between small ones. */
  public String giantRecords(int partitions) {
    JavaPairRDD<Long, Tuple2<Long, byte[]>> records =
        ids(2, 20)
            .mapToPair(
                id -> {
                  byte[] bytes = Noise.bytes(id, id / 2 == 5 ? GIANT_BYTES : 100);
                  return new Tuple2<>(id / 4, new Tuple2<>(id, bytes));
                });
    return unordered(
        records.partitionBy(new HashPartitioner(partitions)),
        record -> record._2()._1() + ":" + Arrays.hashCode(record._2()._2()));
  }

  private JavaPairRDD<Long, Payload> pairs() {
    return ids(MAPS, ROWS).mapToPair(id -> new Tuple2<>(id % KEYS, new Payload(text(id))));
  }

  private JavaRDD<Long> ids(int maps, long count) {
    return spark
        .parallelize(LongStream.range(0, maps).boxed().toList(), maps)
        .flatMap(map -> LongStream.iterate(map, id -> id < count, id -> id + maps).iterator());
  }

  private static String text(long id) {
    return Long.toHexString(mix(id)) + " plain-text-marker " + id;
  }

  private static String sorted(Iterable<Payload> values) {
    return StreamSupport.stream(values.spliterator(), false)
        .map(Payload::toString)
        .sorted()
        .toList()
        .toString();
  }

  private static <K, V> String unordered(
      JavaPairRDD<K, V> rdd, Function<Tuple2<K, V>, String> describe) {
    return summarize(rdd.map(describe), 1);
  }

  private static <K, V> String ordered(JavaPairRDD<K, V> rdd) {
    return summarize(rdd.map(Tuple2::toString), 31);
  }

  /** With a multiplier of 1 the hash is a plain sum, which does not depend on order. */
  private static String summarize(JavaRDD<String> rows, long multiplier) {
    List<String> partitions =
        rows.mapPartitions(each -> List.of(summarize(each, multiplier)).iterator()).collect();
    return String.join(", ", partitions);
  }

  private static String summarize(Iterator<String> rows, long multiplier) {
    long count = 0;
    long hash = 0;
    for (; rows.hasNext(); count++) {
      hash = hash * multiplier + mix(rows.next().hashCode());
    }
    return count + ":" + Long.toHexString(hash);
  }

  private static long mix(long value) {
    long product = (value + 1) * 0x9E3779B97F4A7C15L;
    return product ^ (product >>> 29);
  }
}
