package org.apache.spark.shuffle.faro.driver;

import faro.client.Encoding;
import faro.client.FaroException;
import faro.client.WriteListener;
import faro.client.Writer;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Finds out whether Faro takes writes, by making one. A plan alone says nothing of room. */
final class Probe implements WriteListener {
  private static final Logger LOG = LoggerFactory.getLogger(Probe.class);

  /** Spark counts its shuffles from 0, and never gets this far. */
  private static final int SHUFFLE = Integer.MAX_VALUE;

  private final AppLink link;
  private final Removals removals;
  private long attempt;
  private long collectionMs;

  Probe(AppLink link, Removals removals) {
    this.link = link;
    this.removals = removals;
  }

  boolean succeeds(int bytes) {
    collectionMs = 0;
    try {
      link.open();
      byte[] plan = link.plan(SHUFFLE, 1, 1, 0);
      Writer writer = link.shuffle(plan).openWriter(0, ++attempt, Encoding.VERBATIM, true, this);
      try {
        writer.select(0);
        writer.write(new byte[bytes + 1], 0, bytes + 1);
        writer.finish();
        return true;
      } finally {
        writer.release();
        link.app().removeShuffle(SHUFFLE, attempt);
      }
    } catch (FaroException e) {
      LOG.debug("Faro takes no writes yet: {}", e.getMessage());
      return false;
    }
  }

  /** How long the last probe spent on freeing room. */
  long collectionMs() {
    return collectionMs;
  }

  /** The room is for the next probe. */
  @Override
  public void needsRoom() {
    long start = System.nanoTime();
    removals.reclaim().join();
    collectionMs = TimeUnit.NANOSECONDS.toMillis(System.nanoTime() - start);
    throw new FaroException("there is no room");
  }

  @Override
  public void stuck(String cause, int lackingBytes) {
    throw new FaroException(cause);
  }
}
