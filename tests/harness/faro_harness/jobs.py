"""Pieces of Spark jobs. They run in the driver: pass them to `Application.run`."""

import contextlib
import gc
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from pyspark.sql import DataFrame, SparkSession

T = TypeVar("T")

_KEPT: dict[str, DataFrame] = {}


class Digest(NamedTuple):
    """A row count, and a hash of every column that does not depend on the order of rows."""

    rows: int
    hash: int


def digest(frame: DataFrame) -> Digest:
    return digest_and_plan(frame)[0]


def digest_and_plan(frame: DataFrame) -> tuple[Digest, str]:
    """The digest, and the physical plan that gave it, as adaptive execution left it."""
    # Sums, because doubled rows cancel out under xor; of halves, so that they cannot overflow.
    sums = frame.selectExpr("xxhash64(*) AS h").selectExpr(
        "count(*)", "sum(shiftrightunsigned(h, 32))", "sum(h & 4294967295)"
    )
    rows, high, low = sums.collect()[0]
    plan = sums._jdf.queryExecution().executedPlan().toString().partition("== Initial Plan ==")[0]
    return Digest(rows, ((high or 0) << 32) + (low or 0)), plan


def wide_rows(spark: SparkSession, rows: int, maps: int, key: str = "id") -> DataFrame:
    """Twelve longs a row, six of them random: about 100 bytes, and about 2:1 under LZ4."""
    return spark.range(0, rows, 1, maps).selectExpr(
        f"CAST({key} AS BIGINT) AS key",
        *(f"xxhash64(id, {n}) AS random{n}" for n in range(6)),
        *(f"id % {10**n} AS regular{n}" for n in range(1, 6)),
    )


def revenue_by_branch(spark: SparkSession, orders: int, maps: int) -> list[tuple[Any, ...]]:
    """The demo's query: a join, an aggregation and a sort, which shuffle every column."""
    accounts = orders // 10
    query = """
        SELECT a.regular4 AS branch, count(*) AS orders, sum(xxhash64(o.*, a.*) % 1000) AS revenue
        FROM {orders} o JOIN {accounts} a ON o.key = a.key
        GROUP BY branch
        ORDER BY revenue DESC, branch
    """
    with sql_settings(spark, {"spark.sql.autoBroadcastJoinThreshold": "-1"}):
        result = spark.sql(
            query,
            orders=wide_rows(spark, orders, maps, key=f"pmod(xxhash64(id), {accounts})"),
            accounts=wide_rows(spark, accounts, maps),
        )
        return [tuple(row) for row in result.collect()]


def run_maps(
    spark: SparkSession, view: str, rows: int, maps: int, partitions: int, condition: str = ""
) -> None:
    """Runs only the map stage of a shuffle of `wide_rows`. Reading `view` runs the reduce stage."""
    frame = wide_rows(spark, rows, maps)
    shuffled = (frame.where(condition) if condition else frame).repartition(partitions, "key")._jdf
    # Asking an adaptive plan for its RDD runs every stage but the last.
    spark._jsparkSession.createDataFrame(shuffled.rdd(), shuffled.schema()).createTempView(view)


def digest_of_view(spark: SparkSession, view: str) -> Digest:
    return digest(spark.table(view))


def keep(spark: SparkSession, name: str, query: str) -> list[tuple[Any, ...]]:
    """Runs a query, and keeps its plan and so its shuffles, for `collect_again`."""
    _KEPT[name] = spark.sql(query)
    return collect_again(spark, name)


def collect_again(_: SparkSession, name: str) -> list[tuple[Any, ...]]:
    """Runs only the last stage, and whatever output has been lost."""
    return sorted(map(tuple, _KEPT[name].collect()), key=repr)


@contextlib.contextmanager
def sql_settings(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    """Changes SQL settings for a while."""
    before = {key: spark.conf.get(key, None) for key in settings}
    for key, value in settings.items():
        spark.conf.set(key, value)
    try:
        yield
    finally:
        for key, old in before.items():
            if old is None:
                spark.conf.unset(key)
            else:
                spark.conf.set(key, old)


def timed(spark: SparkSession, job: Callable[..., T], *args: object) -> tuple[T, float]:
    """A job's answer, and the seconds that it took."""
    start = time.perf_counter()
    return job(spark, *args), time.perf_counter() - start


def shuffle_bytes_written(spark: SparkSession) -> int:
    """By all tasks so far, as Spark's UI shows it."""
    context = spark.sparkContext._jsc.sc()
    context.listenerBus().waitUntilEmpty()
    executors = context.statusStore().executorList(False)
    return sum(executors.apply(at).totalShuffleWrite() for at in range(executors.size()))


def executors_to_release(spark: SparkSession) -> set[str]:
    """Those that dynamic allocation will release if they stay idle for a day."""
    context = spark.sparkContext._jsc.sc()
    context.listenerBus().waitUntilEmpty()
    monitor = context.executorAllocationManager().get().executorMonitor()
    due = monitor.timedOutExecutors(jvm(spark).System.nanoTime() + 24 * 3600 * 10**9)
    return {due.apply(at) for at in range(due.size())}


def collect_garbage(spark: SparkSession) -> None:
    """Spark drops a shuffle once nothing in the driver refers to it."""
    gc.collect()
    jvm(spark).System.gc()


def jvm(spark: SparkSession) -> Any:
    """The driver's JVM. The jobs in `tests/harness/java` are under `faro.jobs`."""
    return spark.sparkContext._jvm
