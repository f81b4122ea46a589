package faro.client;

/** Tells an engine what a {@link Reader} fetches. It is called on the thread that reads. */
public interface FetchListener {
  /**
   * A batch has arrived.
   *
   * @param bytes its size as it was written
   * @param storedBytes its size on the servers, after Faro's compression
   * @param portions how many portions end in it
   * @param waitNanos how long the thread waited for it
   */
  void fetched(long bytes, long storedBytes, int portions, long waitNanos);

  /**
   * A portion cannot be read, so its map must run again. Throw the engine's own exception for that,
   * or return to let the reader throw {@code cause}.
   */
  void lost(int map, long attempt, int partition, LostDataException cause);
}
