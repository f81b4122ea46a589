package faro.client;

import static faro.client.RandomCuts.randomBytes;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.concurrent.Semaphore;
import org.junit.jupiter.api.Test;

final class ReaderTest {
  @Test
  void portionsKeepTheirBoundsWhereverBatchesAreCut() {
    for (int seed = 0; seed < 500; seed++) {
      Random random = new Random(seed);
      byte[][] portions = new byte[random.nextInt(8)][];
      Arrays.setAll(portions, i -> randomBytes(random, 1 + random.nextInt(30)));
      RandomCuts source = new RandomCuts(seed, portions);
      Reader in = new Reader(source, true);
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
      ActiveReaders active = new ActiveReaders(new Semaphore(2));
      PausableSource source =
          new PausableSource(
              done -> {
                byte[][] rest = Arrays.copyOfRange(portions, done, portions.length);
                fetches.add(new RandomCuts(random.nextLong(), rest));
                return fetches.get(fetches.size() - 1);
              },
              active);
      Reader in = new Reader(source, true);
      for (byte[] portion : portions) {
        assertTrue(in.nextPortion(), "seed " + seed);
        for (byte expected : portion) {
          assertEquals(expected, (byte) in.read(), "seed " + seed);
          // More and more others are read in turn, until this one has to pause.
          boolean pauses = random.nextInt(20) == 0;
          List<PausableSource> others = new ArrayList<>();
          while (pauses && !fetches.get(fetches.size() - 1).closed) {
            assertTrue(others.size() < 20, "seed " + seed);
            others.add(new PausableSource(done -> new RandomCuts(0, new byte[1000]), active));
            others.forEach(other -> other.fill(ByteBuffer.allocate(1), BatchSource.newReport()));
          }
          others.forEach(PausableSource::close);
        }
        assertFalse(in.hasBytes(), "seed " + seed);
      }
      assertFalse(in.nextPortion(), "seed " + seed);
    }
  }

  @Test
  void aSwallowedFailureNeverBecomesTheEnd() {
    RandomCuts source = new RandomCuts(1, new byte[] {7});
    source.failureAtEnd = new FaroException("lost");
    Reader in = new Reader(source, false);
    assertEquals(7, in.read());
    assertSame(source.failureAtEnd, assertThrows(FaroException.class, in::read));
    assertSame(source.failureAtEnd, assertThrows(FaroException.class, in::read));
    assertSame(source.failureAtEnd, assertThrows(FaroException.class, in::nextPortion));
  }

  @Test
  void aReleasedStreamFailsRatherThanEnds() {
    Reader in = new Reader(new RandomCuts(1, new byte[5], new byte[50]), true);
    assertTrue(in.nextPortion());
    in.release();
    assertThrows(FaroException.class, in::read);
  }

  @Test
  void aDeserializerThatStopsEarlyDropsNoRecordsInSilence() {
    Reader in = new Reader(new RandomCuts(1, new byte[5], new byte[5]), false);
    assertTrue(in.nextPortion());
    assertEquals(0, in.read());
    assertThrows(FaroException.class, in::nextPortion);
  }
}
