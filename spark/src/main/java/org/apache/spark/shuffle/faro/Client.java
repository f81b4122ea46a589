package org.apache.spark.shuffle.faro;

/** The Rust client, with its threads, connections and memory cap. */
final class Client implements AutoCloseable {
  private final NativeObject client;

  /** Only the driver has a secret. Executors pass an empty name, and {@link #useToken}. */
  Client(Settings settings, String secretFile) {
    NativeLibrary.load(settings.tmpDir);
    client =
        new NativeObject(
            Native.newClient(
                settings.masters,
                settings.memoryBytes,
                settings.maxBytesInFlight,
                settings.maxRequestsInFlight,
                settings.maxRequestsPerServer,
                settings.retries,
                settings.retryWaitMs,
                settings.networkTimeoutMs,
                settings.bypassThreshold,
                settings.replicas,
                settings.serverLabels,
                secretFile,
                settings.tlsCaFile,
                settings.tlsCertFile,
                settings.tlsKeyFile));
  }

  void useToken(String token) {
    client.run(open -> Native.useToken(open, token));
  }

  App openApp(String id, long leaseMs) {
    return new App(new NativeObject(client.call(open -> Native.openApp(open, id, leaseMs))));
  }

  Upload upload(PlannedShuffle<?, ?, ?> shuffle, int map, long attempt) {
    // Spark's writers hand over partitions in order, and compressed already.
    boolean ordered = shuffle.usesSparkWriters();
    String codec = ordered ? "none" : shuffle.codec;
    return new Upload(
        new NativeObject(
            client.call(
                open -> Native.openWriter(open, shuffle.plan, map, attempt, codec, ordered))));
  }

  NativeObject openReader(PlannedShuffle<?, ?, ?> shuffle, ReadRequest request) {
    return new NativeObject(
        client.call(
            open ->
                Native.openReader(
                    open,
                    shuffle.plan,
                    request.startPartition,
                    request.endPartition,
                    request.maps,
                    request.attempts,
                    request.partitions)));
  }

  /** Those of the attempts that can no longer be read whole. */
  long[] missing(byte[] plan, int[] maps, long[] attempts) {
    return client.call(open -> Native.missing(open, plan, maps, attempts));
  }

  long memoryInUse() {
    return client.call(Native::memoryInUse);
  }

  /** Whether one of its threads has panicked. */
  boolean hasStopped() {
    return client.call(Native::hasStopped);
  }

  /** Also ends every wait of its apps, writers and readers, with an exception. */
  @Override
  public void close() {
    client.run(Native::stop);
    client.close();
  }
}
