package faro.client;

/** A planned shuffle, as one client reaches it. It holds nothing that must be closed. */
public final class Shuffle {
  private final NativeObject client;
  private final byte[] plan;

  Shuffle(NativeObject client, byte[] plan) {
    this.client = client;
    this.plan = plan;
  }

  /** A map's group. The maps of one group use the same servers, and so are lost together. */
  public int groupOf(int map) {
    return map % Native.groups(plan);
  }

  /**
   * Starts one attempt of a map.
   *
   * @param ordered whether partitions will be written in rising order, which saves the sort
   */
  public Writer openWriter(
      int map, long attempt, Encoding as, boolean ordered, WriteListener listener) {
    NativeObject writer =
        client.open(
            open ->
                Native.openWriter(
                    open, plan, map, attempt, as.codec, as.rowFields, as.key, ordered));
    return new Writer(writer, listener);
  }

  /**
   * Makes a reader, which fetches nothing and takes no memory until it is first read.
   *
   * @param inPortions whether each portion is read by itself, rather than all as one stream
   * @param active shared by all readers of one task, to limit the memory that they hold together
   */
  public Reader openReader(
      ReadRequest request,
      Encoding as,
      boolean inPortions,
      ActiveReaders active,
      FetchListener listener) {
    return new Reader(
        new PausableSource(
            done -> new Fetch(client, plan, as.key, request.after(done), listener), active),
        inPortions);
  }

  /** Those of the attempts that can no longer be read whole. Each has its map at the same index. */
  public long[] missing(int[] maps, long[] attempts) {
    return client.call(open -> Native.missing(open, plan, maps, attempts));
  }

  /** Frees what these attempts have stored, where servers answer. No reader may ever name them. */
  public void discard(int[] maps, long[] attempts) {
    client.run(open -> Native.discard(open, plan, maps, attempts));
  }
}
