package faro.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Semaphore;
import org.junit.jupiter.api.Test;

final class ActiveReadersTest {
  private final Semaphore spareSlots = new Semaphore(6);
  private final List<RandomCuts> fetches = new ArrayList<>();

  private List<PausableSource> sources(int count, ActiveReaders task) {
    List<PausableSource> sources = new ArrayList<>();
    while (sources.size() < count) {
      sources.add(
          new PausableSource(
              done -> {
                fetches.add(new RandomCuts(1, new byte[10_000]));
                return fetches.get(fetches.size() - 1);
              },
              task));
    }
    return sources;
  }

  private static void read(PausableSource source) {
    source.fill(ByteBuffer.allocate(1), BatchSource.newReport());
  }

  private static void readInTurn(List<PausableSource> sources, int rounds) {
    for (int round = 0; round < rounds; round++) {
      sources.forEach(ActiveReadersTest::read);
    }
  }

  private long fetching() {
    return fetches.stream().filter(fetch -> !fetch.closed).count();
  }

  @Test
  void readersThatFitTheSlotsSoonStopBeingPaused() {
    List<PausableSource> sources = sources(10, new ActiveReaders(spareSlots));
    readInTurn(sources, 3);
    int settled = fetches.size();
    readInTurn(sources, 10);
    assertEquals(settled, fetches.size());
  }

  @Test
  void allTasksTogetherBorrowNoMoreThanTheSpareSlotsAndGiveThemBack() {
    List<PausableSource> sources = sources(50, new ActiveReaders(spareSlots));
    sources.addAll(sources(50, new ActiveReaders(spareSlots)));
    readInTurn(sources, 5);
    assertEquals(4 + 4 + 6, fetching());
    sources.forEach(PausableSource::close);
    assertEquals(6, spareSlots.availablePermits());
  }

  @Test
  void abandonedReadersNeitherBorrowSlotsNorKeepPausingOneThatIsInUse() {
    ActiveReaders task = new ActiveReaders(spareSlots);
    PausableSource outer = sources(1, task).get(0);
    for (int round = 0; round < 20; round++) {
      read(outer);
      readInTurn(sources(10, task), 1);
      assertTrue(fetching() <= 4);
    }
    assertEquals(20 * 10 + 2, fetches.size());
  }
}
