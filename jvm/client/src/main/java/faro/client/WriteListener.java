package faro.client;

/**
 * Tells an engine that no server takes a {@link Writer}'s output. It is called on the thread that
 * writes, and whatever it throws ends the attempt.
 */
public interface WriteListener {
  /** A quota is used up, or the servers are full. Return once all that can go has been removed. */
  void needsRoom();

  /**
   * The trouble has lasted for some seconds. After a return, a refusal fails the write, and anything
   * else is retried as the client's settings say.
   *
   * @param lackingBytes the size of the piece that found no room, or 0 if room is not the trouble
   */
  void stuck(String cause, int lackingBytes);
}
