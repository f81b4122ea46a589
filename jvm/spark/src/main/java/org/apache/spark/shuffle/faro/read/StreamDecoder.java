package org.apache.spark.shuffle.faro.read;

import faro.client.Reader;
import java.io.InputStream;
import java.util.function.UnaryOperator;
import org.apache.spark.serializer.DeserializationStream;
import org.apache.spark.serializer.Serializer;
import org.apache.spark.serializer.SerializerInstance;
import scala.Tuple2;
import scala.collection.Iterator;

/** Reads each portion with the shuffle's own serializer. */
final class StreamDecoder implements RecordReader.Decoder {
  private final SerializerInstance serializer;
  private final Reader in;
  private final UnaryOperator<InputStream> unwrap;
  private DeserializationStream stream;
  private Iterator<Tuple2<Object, Object>> records;

  /** {@code unwrap} undoes the compression and encryption of a portion. */
  StreamDecoder(Serializer serializer, Reader in, UnaryOperator<InputStream> unwrap) {
    this.serializer = serializer.newInstance();
    this.in = in;
    this.unwrap = unwrap;
  }

  @Override
  public boolean hasNext() {
    while (records == null || !records.hasNext()) {
      // A stream closes itself at its end.
      stream = null;
      if (!in.nextPortion()) {
        return false;
      }
      stream = serializer.deserializeStream(unwrap.apply(in));
      records = stream.asKeyValueIterator();
    }
    return true;
  }

  @Override
  public Tuple2<Object, Object> next() {
    return records.next();
  }

  /** A codec that was left in mid-stream may hold native memory. */
  @Override
  public void close() {
    DeserializationStream unfinished = stream;
    if (unfinished != null) {
      unfinished.close();
    }
  }
}
