package faro.client;

import java.nio.ByteBuffer;

/** The Rust client's reader, which starts to fetch when it is made. It fills direct buffers. */
final class Fetch implements BatchSource {
  private final NativeObject reader;
  private final ReadRequest request;
  private final FetchListener listener;

  Fetch(NativeObject client, byte[] plan, byte[] key, ReadRequest request, FetchListener listener) {
    this.request = request;
    this.listener = listener;
    reader = client.open(open -> request.openReader(open, plan, key));
  }

  @Override
  public int fill(ByteBuffer buffer, long[] report) {
    try {
      int ends = reader.call(open -> Native.fill(open, buffer, report));
      listener.fetched(report[LENGTH], report[STORED_BYTES], Math.max(0, ends), report[WAIT_NANOS]);
      return ends;
    } catch (LostDataException lost) {
      if (lost.map >= 0) {
        listener.lost(lost.map, lost.attempt, lost.partition, lost);
      } else {
        // An engine needs some portion to blame, so the request's first stands in.
        listener.lost(request.maps[0], request.attempts[0], request.partitions[0], lost);
      }
      throw lost;
    }
  }

  @Override
  public void close() {
    reader.close();
  }
}
