package org.apache.spark.shuffle.faro.read;

import static faro.client.RandomCuts.randomBytes;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import faro.client.FaroException;
import faro.client.RandomCuts;
import faro.client.Reader;
import java.io.ByteArrayOutputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import org.apache.spark.serializer.SerializationStream;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.shuffle.faro.compat.RowFormat;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.execution.UnsafeRowSerializer;
import org.junit.jupiter.api.Test;
import scala.reflect.ClassTag$;

final class RowDecoderTest {
  @Test
  void rowsWrittenBySparksSerializerAreReadWhereverBatchesAreCut() {
    Serializer serializer = new UnsafeRowSerializer(1, null);
    assertTrue(RowFormat.isUsedBy(serializer));
    Random random = new Random(1);
    List<byte[]> rows = new ArrayList<>();
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    SerializationStream out = serializer.newInstance().serializeStream(bytes);
    for (int i = 0; i < 200; i++) {
      rows.add(randomBytes(random, 8 * random.nextInt(i + 1)));
      UnsafeRow row = new UnsafeRow(1);
      row.pointTo(rows.get(i), rows.get(i).length);
      out.writeValue(row, ClassTag$.MODULE$.Object());
    }
    out.close();

    Reader in = RandomCuts.readerOf(bytes.toByteArray());
    RowDecoder decoder = new RowDecoder(serializer, in);
    boolean more = decoder.hasNext();
    for (byte[] written : rows) {
      assertTrue(more);
      UnsafeRow row = (UnsafeRow) decoder.next()._2();
      // Looking ahead must not disturb the row.
      more = decoder.hasNext();
      assertArrayEquals(written, row.getBytes());
    }
    assertFalse(more);
  }

  @Test
  void aRowThatIsCutShortIsAnError() {
    Reader in = RandomCuts.readerOf(new byte[] {0, 0, 0, 16, 1});
    RowDecoder decoder = new RowDecoder(new UnsafeRowSerializer(1, null), in);
    assertThrows(FaroException.class, decoder::next);
  }
}
