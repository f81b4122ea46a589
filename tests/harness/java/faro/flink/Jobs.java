package faro.flink;

import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.function.IntFunction;
import java.util.zip.CRC32;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.typeinfo.PrimitiveArrayTypeInfo;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.streaming.api.datastream.SingleOutputStreamOperator;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.api.operators.BoundedOneInput;
import org.apache.flink.streaming.api.operators.OneInputStreamOperator;
import org.apache.flink.streaming.api.windowing.assigners.TumblingEventTimeWindows;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;

/**
 * DataStream jobs. Each ends in a few rows that change if any record is lost, doubled or altered.
 */
final class Jobs {
  private final StreamExecutionEnvironment env;
  private final String folder;
  private final long records;
  private final int recordBytes;
  private final int maps;

  Jobs(StreamExecutionEnvironment env, Map<String, String> all) {
    this.env = env;
    folder = all.get("folder");
    records = Long.parseLong(all.getOrDefault("records", "20000"));
    recordBytes = Integer.parseInt(all.getOrDefault("recordBytes", "100"));
    maps = Integer.parseInt(all.getOrDefault("maps", "4"));
  }

  List<String> run(String job) throws Exception {
    switch (job) {
      case "keyed":
        return digest(marked(shuffled(source("map")), "reduce"));
      case "rebalance":
        return digest(source("map").rebalance());
      case "twoInputs":
        return digest(marked(shuffled(source("left")).union(shuffled(source("right"))), "reduce"));
      case "broadcast":
        return digest(marked(source("map").broadcast(), "reduce").setParallelism(3));
      case "rescale":
        return digest(
            marked(marked(source("map").rescale(), "wide").setParallelism(7).rescale(), "narrow")
                .setParallelism(2));
      case "union":
        return digest(marked(union(12), "reduce").setParallelism(2));
      case "branches":
        return digest(branches(3, at -> source("map" + at)));
      case "fanOut":
        DataStream<byte[]> from = source("map");
        return digest(branches(16, at -> from));
      case "windows":
        return digest(windows());
      case "cached":
        return cached();
      default:
        throw new IllegalArgumentException("There is no job called " + job);
    }
  }

  private SingleOutputStreamOperator<byte[]> source(String stage) {
    int most = recordBytes;
    DataStream<Long> ids = env.fromSequence(1, records).setParallelism(maps);
    return marked(ids.map(id -> record(id, most)).setParallelism(maps), stage).setParallelism(maps);
  }

  /** Its id, and then noise and zeros. Sizes differ, so that buffers cut records at every place. */
  private static byte[] record(long id, int mostBytes) {
    SplittableRandom random = new SplittableRandom(id);
    byte[] bytes = new byte[Long.BYTES + random.nextInt(mostBytes)];
    random.nextBytes(bytes);
    Arrays.fill(bytes, bytes.length / 2, bytes.length, (byte) 0);
    return ByteBuffer.wrap(bytes).putLong(id).array();
  }

  private static long idOf(byte[] record) {
    return ByteBuffer.wrap(record).getLong();
  }

  private <T> SingleOutputStreamOperator<T> marked(DataStream<T> stream, String stage) {
    return stream.map(new Marker<>(folder, stage), stream.getType()).name(stage);
  }

  private static DataStream<byte[]> shuffled(DataStream<byte[]> stream) {
    return stream.keyBy(Jobs::idOf);
  }

  private DataStream<byte[]> union(int inputs) {
    DataStream<byte[]> all = source("map").rebalance();
    for (int input = 1; input < inputs; input++) {
      all = all.union(source("map").rebalance());
    }
    return all;
  }

  /** Each has readers of its own. Their keys differ, so that Flink shares no result among them. */
  private DataStream<byte[]> branches(int count, IntFunction<DataStream<byte[]>> source) {
    List<DataStream<byte[]>> all = new ArrayList<>();
    for (int at = 0; at < count; at++) {
      long salt = at;
      all.add(marked(source.apply(at).keyBy(it -> idOf(it) + salt), "reduce").setParallelism(1));
    }
    return all.stream().reduce(DataStream::union).get().rebalance();
  }

  private DataStream<byte[]> windows() {
    WatermarkStrategy<byte[]> times =
        WatermarkStrategy.<byte[]>forMonotonousTimestamps()
            .withTimestampAssigner((it, none) -> idOf(it));
    return source("map")
        .assignTimestampsAndWatermarks(times)
        .setParallelism(maps)
        .keyBy(record -> idOf(record) % 7)
        .window(TumblingEventTimeWindows.of(Duration.ofSeconds(1)))
        .reduce((one, other) -> idOf(one) > idOf(other) ? one : other);
  }

  /** The second job reads what the first has kept. */
  private List<String> cached() throws Exception {
    DataStream<byte[]> kept = source("map").cache();
    List<String> rows = digest(shuffled(kept));
    rows.addAll(digest(shuffled(kept)));
    return rows;
  }

  private static List<String> digest(DataStream<byte[]> stream) throws Exception {
    SingleOutputStreamOperator<long[]> parts =
        stream.transform(
            "digest", PrimitiveArrayTypeInfo.LONG_PRIMITIVE_ARRAY_TYPE_INFO, new Digest());
    if (stream.getTransformation().isParallelismConfigured()) {
      parts.setParallelism(stream.getParallelism());
    }
    long[] all = new long[2];
    for (long[] part : parts.executeAndCollect(1 << 16)) {
      Arrays.setAll(all, at -> all[at] + part[at]);
    }
    return new ArrayList<>(List.of(all[0] + " records, " + Long.toHexString(all[1])));
  }

  /** Gives one count and one sum of checksums for each task. */
  private static final class Digest extends AbstractStreamOperator<long[]>
      implements OneInputStreamOperator<byte[], long[]>, BoundedOneInput {
    private static final long serialVersionUID = 1L;

    private final long[] sums = new long[2];

    @Override
    public void processElement(StreamRecord<byte[]> record) {
      CRC32 checksum = new CRC32();
      checksum.update(record.getValue());
      sums[0]++;
      sums[1] += checksum.getValue();
    }

    @Override
    public void endInput() {
      output.collect(new StreamRecord<>(sums));
    }
  }
}
