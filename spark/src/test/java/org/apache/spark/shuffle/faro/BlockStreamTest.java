package org.apache.spark.shuffle.faro;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import org.apache.spark.serializer.SerializationStream;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.execution.UnsafeRowSerializer;
import org.junit.jupiter.api.Test;
import scala.reflect.ClassTag$;

final class BlockStreamTest {
  /** Delivers portions in batches that are cut at random, and may hold no bytes. */
  private static final class RandomCuts implements BlockStream.Source {
    private final List<ByteBuffer> portions = new ArrayList<>();
    private final Random random;
    RuntimeException failureAtEnd;
    boolean closed;

    RandomCuts(long seed, byte[]... portions) {
      random = new Random(seed);
      Arrays.stream(portions).map(ByteBuffer::wrap).forEach(this.portions::add);
    }

    @Override
    public int fill(ByteBuffer buffer, long[] report) {
      if (closed) {
        throw new FaroException("closed");
      }
      if (portions.isEmpty()) {
        if (failureAtEnd != null) {
          throw failureAtEnd;
        }
        return -1;
      }
      int length = 0;
      int ends = 0;
      do {
        ByteBuffer portion = portions.get(0);
        for (int piece = random.nextInt(9); piece > 0 && portion.hasRemaining(); piece--) {
          buffer.put(length++, portion.get());
        }
        if (!portion.hasRemaining() && random.nextBoolean()) {
          portions.remove(0);
          report[BlockStream.FIRST_END + ends++] = length;
        }
      } while (!portions.isEmpty() && random.nextInt(4) != 0);
      report[BlockStream.LENGTH] = length;
      return ends;
    }

    @Override
    public void close() {
      closed = true;
    }
  }

  private static byte[] randomBytes(Random random, int length) {
    byte[] bytes = new byte[length];
    random.nextBytes(bytes);
    return bytes;
  }

  @Test
  void portionsKeepTheirBoundsWhereverBatchesAreCut() {
    for (int seed = 0; seed < 500; seed++) {
      Random random = new Random(seed);
      byte[][] portions = new byte[random.nextInt(8)][];
      Arrays.setAll(portions, i -> randomBytes(random, 1 + random.nextInt(30)));
      RandomCuts source = new RandomCuts(seed, portions);
      BlockStream in = new BlockStream(source, true);
      for (byte[] portion : portions) {
        assertTrue(in.nextPortion(), "seed " + seed);
        byte[] read = new byte[portion.length - random.nextInt(2)];
        in.readFully(read, read.length);
        assertArrayEquals(Arrays.copyOf(portion, read.length), read, "seed " + seed);
        assertEquals(read.length < portion.length, in.hasBytes(), "seed " + seed);
      }
      assertFalse(in.nextPortion(), "seed " + seed);
      assertTrue(source.closed);
    }
  }

  @Test
  void aSourceThatIsPausedAnywhereGoesOnFromTheSameByte() {
    for (int seed = 0; seed < 100; seed++) {
      Random random = new Random(seed);
      byte[][] portions = new byte[1 + random.nextInt(4)][];
      Arrays.setAll(portions, i -> randomBytes(random, 1 + random.nextInt(30)));
      List<RandomCuts> fetches = new ArrayList<>();
      OpenSources siblings = new OpenSources();
      PausableSource source =
          new PausableSource(
              done -> {
                byte[][] rest = Arrays.copyOfRange(portions, done, portions.length);
                fetches.add(new RandomCuts(random.nextLong(), rest));
                return fetches.get(fetches.size() - 1);
              },
              siblings);
      BlockStream in = new BlockStream(source, true);
      for (byte[] portion : portions) {
        assertTrue(in.nextPortion(), "seed " + seed);
        for (byte expected : portion) {
          assertEquals(expected, (byte) in.read(), "seed " + seed);
          // Others start, and are left half read, until this one has to pause.
          boolean pauses = random.nextInt(20) == 0;
          while (pauses && !fetches.get(fetches.size() - 1).closed) {
            new PausableSource(done -> new RandomCuts(0, new byte[1]), siblings)
                .fill(ByteBuffer.allocate(1), BlockStream.newReport());
          }
        }
        assertFalse(in.hasBytes(), "seed " + seed);
      }
      assertFalse(in.nextPortion(), "seed " + seed);
    }
  }

  @Test
  void rowsWrittenBySparksSerializerAreReadWhereverBatchesAreCut() {
    Serializer serializer = new UnsafeRowSerializer(1, null);
    assertTrue(RowFormat.isUsedBy(serializer));
    Random random = new Random(1);
    List<byte[]> rows = new ArrayList<>();
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    SerializationStream out = serializer.newInstance().serializeStream(bytes);
    for (int i = 0; i < 200; i++) {
      rows.add(randomBytes(random, 8 * random.nextInt(i + 1)));
      UnsafeRow row = new UnsafeRow(1);
      row.pointTo(rows.get(i), rows.get(i).length);
      out.writeValue(row, ClassTag$.MODULE$.Object());
    }
    out.close();

    BlockStream in = new BlockStream(new RandomCuts(1, bytes.toByteArray()), false);
    RowDecoder decoder = new RowDecoder(serializer, in);
    boolean more = decoder.hasNext();
    for (byte[] written : rows) {
      assertTrue(more);
      UnsafeRow row = (UnsafeRow) decoder.next()._2();
      // Looking ahead must not disturb the row.
      more = decoder.hasNext();
      assertArrayEquals(written, row.getBytes());
    }
    assertFalse(more);
  }

  @Test
  void aSwallowedFailureNeverBecomesTheEnd() {
    RandomCuts source = new RandomCuts(1, new byte[] {7});
    source.failureAtEnd = new FaroException("lost");
    BlockStream in = new BlockStream(source, false);
    assertEquals(7, in.read());
    assertSame(source.failureAtEnd, assertThrows(FaroException.class, in::read));
    assertSame(source.failureAtEnd, assertThrows(FaroException.class, in::read));
    assertSame(source.failureAtEnd, assertThrows(FaroException.class, in::nextPortion));
  }

  @Test
  void aReleasedStreamFailsRatherThanEnds() {
    BlockStream in = new BlockStream(new RandomCuts(1, new byte[5], new byte[50]), true);
    assertTrue(in.nextPortion());
    in.release();
    assertThrows(FaroException.class, in::read);
  }

  @Test
  void aDeserializerThatStopsEarlyDropsNoRecordsInSilence() {
    BlockStream in = new BlockStream(new RandomCuts(1, new byte[5], new byte[5]), false);
    assertTrue(in.nextPortion());
    assertEquals(0, in.read());
    assertThrows(FaroException.class, in::nextPortion);
  }

  @Test
  void aRowThatIsCutShortIsAnError() {
    BlockStream in = new BlockStream(new RandomCuts(1, new byte[] {0, 0, 0, 16, 1}), false);
    RowDecoder decoder = new RowDecoder(new UnsafeRowSerializer(1, null), in);
    assertThrows(FaroException.class, decoder::next);
  }
}
