package org.apache.spark.shuffle.faro.write;

import faro.client.Writer;
import java.io.IOException;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.shuffle.faro.compat.Reflect;
import org.apache.spark.shuffle.faro.compat.RowFormat;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.execution.metric.SQLMetric;

/** Writes Spark SQL's rows in the {@link RowFormat}. */
final class RowEncoder implements RecordWriter.Encoder {
  private final Writer writer;

  /** Adaptive execution chooses joins by this metric. May be null. */
  private final SQLMetric dataSize;

  /** Used only by rows that do not lie in a byte array. */
  private final byte[] scratch = new byte[4096];

  RowEncoder(Serializer serializer, Writer writer) {
    this.writer = writer;
    dataSize = Reflect.get(serializer, "dataSize");
  }

  @Override
  public void write(Object partition, Object value) throws IOException {
    UnsafeRow row = (UnsafeRow) value;
    writer.writeInt(row.getSizeInBytes());
    row.writeToStream(writer, scratch);
    if (dataSize != null) {
      dataSize.add(row.getSizeInBytes());
    }
  }

  @Override
  public void finish() {}
}
