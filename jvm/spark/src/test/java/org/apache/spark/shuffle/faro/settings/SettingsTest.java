package org.apache.spark.shuffle.faro.settings;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import org.apache.spark.SparkConf;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

final class SettingsTest {
  private static Settings with(String... keysAndValues) {
    SparkConf conf = new SparkConf(false).set("spark.faro.masters", "127.0.0.1:7450");
    for (int i = 0; i < keysAndValues.length; i += 2) {
      conf.set(keysAndValues[i], keysAndValues[i + 1]);
    }
    return new Settings(conf);
  }

  private static String refusal(String key, String value) {
    return assertThrows(IllegalArgumentException.class, () -> with(key, value)).getMessage();
  }

  @Test
  void sparksSettingsAreReadInSparksUnits() {
    Settings settings =
        with(
            "spark.reducer.maxSizeInFlight", "12",
            "spark.reducer.maxReqsInFlight", "7",
            "spark.reducer.maxBlocksInFlightPerAddress", "2",
            "spark.shuffle.io.maxRetries", "9",
            "spark.shuffle.io.retryWait", "2",
            "spark.network.timeout", "3min",
            "spark.shuffle.sort.bypassMergeThreshold", "50");
    assertEquals(12 << 20, settings.client.maxBytesInFlight);
    assertEquals(7, settings.client.maxRequestsInFlight);
    assertEquals(2, settings.client.maxRequestsPerServer);
    assertEquals(9, settings.client.retries);
    assertEquals(2_000, settings.client.retryWaitMs);
    assertEquals(180_000, settings.client.networkTimeoutMs);
    assertEquals(50, settings.client.bypassThreshold);
  }

  @Test
  void theShuffleTimeoutOverridesTheNetworkTimeout() {
    Settings settings =
        with("spark.network.timeout", "300s", "spark.shuffle.io.connectionTimeout", "30s");
    assertEquals(30_000, settings.client.networkTimeoutMs);
  }

  @ParameterizedTest
  @CsvSource({"0, 300s, 300000", "-1, 0, 120000", "500ms, 7, 7000", "3000000s, 9s, 9000"})
  void aShuffleTimeoutThatSparkTakesForNoLimitGivesWayToTheNetworkTimeout(
      String shuffle, String network, long millis) {
    Settings settings =
        with("spark.network.timeout", network, "spark.shuffle.io.connectionTimeout", shuffle);
    assertEquals(millis, settings.client.networkTimeoutMs);
  }

  @Test
  void sparksOldNamesAndVariablesWork() {
    Settings settings =
        with(
            "spark.reducer.maxMbInFlight", "12",
            "spark.mine", "zstd",
            "spark.io.compression.codec", "${spark.mine}");
    assertEquals(12 << 20, settings.client.maxBytesInFlight);
    assertEquals("zstd", settings.codec);
  }

  @ParameterizedTest
  @CsvSource({
    "ZSTD, zstd",
    "snappy, snappy",
    "org.apache.spark.io.LZ4CompressionCodec, lz4",
    "org.apache.spark.io.ZStdCompressionCodec, zstd",
    "lzf,",
    "com.example.Codec,"
  })
  void otherCodecsAreLeftToSparksWriters(String sparks, String faros) {
    assertEquals(faros, with("spark.io.compression.codec", sparks).codec);
  }

  @Test
  void rowsAreStoredByColumnUnlessThatOrCompressionIsOff() {
    assertTrue(with().columnar);
    assertFalse(with("spark.faro.columnar", "false").columnar);
    assertFalse(with("spark.shuffle.compress", "false").columnar);
    assertEquals("none", with("spark.shuffle.compress", "false").codec);
  }

  @ParameterizedTest
  @CsvSource({
    "spark.faro.replicas, 4",
    "spark.faro.replicas, two",
    "spark.faro.storageLevel, OFF_HEAP",
    "spark.faro.fallback, yes",
    "spark.faro.memory, 256",
    "spark.faro.memory, 99999999999p",
    "spark.faro.lease, 0s",
    "spark.faro.lease, soon",
    "spark.shuffle.io.maxRetries, many",
    "spark.shuffle.io.retryWait, long",
    "spark.shuffle.io.connectionTimeout, never"
  })
  void aBadValueIsNamedWithItsKey(String key, String value) {
    String message = refusal(key, value);
    assertTrue(message.startsWith(key) && message.endsWith('"' + value + '"'), message);
  }

  @ParameterizedTest
  @CsvSource({
    "spark.faro.master, spark.faro.masters",
    "spark.Faro.replicas, spark.faro.replicas",
    "spark.faro.storage.level, spark.faro.storageLevel"
  })
  void aMisspeltKeyIsNamedWithTheNearest(String key, String nearest) {
    assertEquals("Unknown setting " + key + ": did you mean " + nearest + "?", refusal(key, "1"));
  }
}
