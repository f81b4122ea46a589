package org.apache.spark.shuffle.faro.task;

import faro.client.Client;
import faro.client.Encoding;
import faro.client.Shuffle;
import org.apache.spark.shuffle.faro.driver.MadeUpHosts;
import org.apache.spark.storage.BlockManagerId;

/** A shuffle that lives in Faro, as an executor reaches it. */
public class PlannedShuffle {
  public final int id;
  public final Client client;

  /** The same shuffle, as Faro's client knows it. */
  public final Shuffle inFaro;

  public final Encoding encoding;

  /** If not, another writer hands over the bytes as it would store them in a file. */
  public final boolean usesFarosWriter;

  final DriverLink driver;

  PlannedShuffle(
      int id,
      Client client,
      byte[] plan,
      Encoding encoding,
      boolean usesFarosWriter,
      DriverLink driver) {
    this.id = id;
    this.client = client;
    this.inFaro = client.shuffle(plan);
    this.encoding = encoding;
    this.usesFarosWriter = usesFarosWriter;
    this.driver = driver;
  }

  PlannedShuffle(PlannedShuffle same) {
    id = same.id;
    client = same.client;
    inFaro = same.inFaro;
    encoding = same.encoding;
    usesFarosWriter = same.usesFarosWriter;
    driver = same.driver;
  }

  /** Where Spark is told that a map's output lives. */
  public BlockManagerId location(int map) {
    return MadeUpHosts.of(id, inFaro.groupOf(map));
  }

  /** Tells the driver of a lost attempt. Returns once the driver has acted, or cannot be told. */
  public void reportLoss(int map, long attempt) {
    driver.reportLoss(id, map, attempt);
  }
}
