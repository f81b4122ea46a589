package org.apache.spark.shuffle.faro.read;

import faro.client.Reader;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.shuffle.faro.compat.RowFormat;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import scala.Tuple2;

/** Reads Spark SQL's rows in the {@link RowFormat}. */
final class RowDecoder implements RecordReader.Decoder {
  private final Reader in;
  private final UnsafeRow row;
  private final Tuple2<Object, Object> record;

  /**
   * A row must stay intact until the next is asked for. It is copied here, because {@link #hasNext}
   * may refill the reader's buffer before that.
   */
  private byte[] bytes = new byte[1024];

  RowDecoder(Serializer serializer, Reader in) {
    this.in = in;
    row = new UnsafeRow(RowFormat.fields(serializer));
    record = new Tuple2<>(0, row);
  }

  @Override
  public boolean hasNext() {
    return in.hasBytes();
  }

  @Override
  public Tuple2<Object, Object> next() {
    int size = in.readInt();
    if (size > bytes.length) {
      bytes = new byte[size];
    }
    in.readFully(bytes, size);
    row.pointTo(bytes, size);
    return record;
  }

  @Override
  public void close() {}
}
