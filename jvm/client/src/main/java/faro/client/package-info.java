/**
 * Writes and reads shuffles on a Faro cluster, for any engine on the JVM. It needs only Java 8. The
 * work is done by Faro's Rust client, which it calls through JNI.
 *
 * <p>Each process makes one {@link faro.client.Client}. The engine's driver opens an {@link
 * faro.client.App}, creates shuffles in it, and sends each shuffle's plan to the tasks. A task
 * turns that plan into a {@link faro.client.Shuffle}, on which it opens a {@link
 * faro.client.Writer} or a {@link faro.client.Reader}:
 *
 * <pre>{@code
 * byte[] plan = app.createShuffle(0, maps, partitions, "MEMORY_AND_DISK", 1, patienceMs);
 *
 * Encoding lz4 = new Encoding("lz4", Encoding.NOT_ROWS, null);
 * Writer writer = client.shuffle(plan).openWriter(map, attempt, lz4, false, listener);
 * try {
 *   writer.select(partition);
 *   writer.write(bytes);
 *   long[] sizes = writer.finish().stored;
 * } finally {
 *   writer.release();
 * }
 * }</pre>
 *
 * <p>Failures are {@link faro.client.FaroException}s. These classes ship inside each engine's jar,
 * and may change between releases.
 */
package faro.client;
