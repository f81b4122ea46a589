package faro.client;

/** How a shuffle's bytes become blocks. Its writers and readers must be given the same key. */
public final class Encoding {
  /** For {@link #rowFields}: the bytes are not Spark SQL's rows, or are not to be stored by column. */
  public static final int NOT_ROWS = -1;

  /** For bytes that are compressed, and perhaps encrypted, already. */
  public static final Encoding VERBATIM = new Encoding("none", NOT_ROWS, null);

  final String codec;
  final int rowFields;
  final byte[] key;

  /**
   * @param codec {@code none}, {@code lz4}, {@code snappy} or {@code zstd}
   * @param rowFields the number of fields in each row, which turns the row codec on
   * @param key at least 16 random bytes, or null for no encryption
   */
  public Encoding(String codec, int rowFields, byte[] key) {
    this.codec = codec;
    this.rowFields = rowFields;
    this.key = key;
  }
}
