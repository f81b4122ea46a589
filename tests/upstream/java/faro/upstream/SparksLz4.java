package faro.upstream;

import org.apache.spark.SparkConf;
import org.apache.spark.io.LZ4CompressionCodec;

/**
 * A codec that Faro does not know, so Spark's writers use it, and blocks get Spark's exact sizes.
 */
public final class SparksLz4 extends LZ4CompressionCodec {
  public SparksLz4(SparkConf conf) {
    super(conf);
  }
}
