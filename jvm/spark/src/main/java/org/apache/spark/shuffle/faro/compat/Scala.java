package org.apache.spark.shuffle.faro.compat;

import java.util.ArrayList;
import java.util.List;
import scala.collection.Iterable;
import scala.collection.Iterator;
import scala.reflect.ClassTag;
import scala.reflect.ClassTag$;

/** Bridges to Scala's library that are spelt the same for 2.12 and 2.13. */
public final class Scala {
  private Scala() {}

  public static <T> List<T> list(Iterable<T> items) {
    List<T> list = new ArrayList<>();
    for (Iterator<T> rest = items.iterator(); rest.hasNext(); ) {
      list.add(rest.next());
    }
    return list;
  }

  public static <T> ClassTag<T> anyTag() {
    return Erased.cast(ClassTag$.MODULE$.Object());
  }
}
