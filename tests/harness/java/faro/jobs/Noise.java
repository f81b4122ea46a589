package faro.jobs;

import java.util.Base64;
import java.util.SplittableRandom;

/** Seeded data that LZ4 cannot compress. */
public final class Noise {
  private Noise() {}

  static byte[] bytes(long seed, int length) {
    byte[] bytes = new byte[length];
    new SplittableRandom(seed).nextBytes(bytes);
    return bytes;
  }

  /** About {@code length} characters. SQL calls it through {@code reflect}. */
  public static String text(long seed, int length) {
    return Base64.getEncoder().encodeToString(bytes(seed, length / 4 * 3));
  }
}
