"""Four shuffle-heavy Spark jobs. Scaling one changes its maps, and keeps each map's size."""

from collections.abc import Callable
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession

from faro_benches.sampling import Series, Setup
from faro_benches.spark_pair import Pair, start_pair
from faro_harness.jobs import Digest, digest, wide_rows

WARM_UP_SHARE = 0.1


def scaled_rows(spark: SparkSession, rows: int, maps: int, scale: float, key: str) -> DataFrame:
    # With two maps, both executors get one.
    return wide_rows(spark, round(rows * scale), max(2, round(maps * scale)), key)


@dataclass(frozen=True)
class Repartition:
    maps: int
    partitions: int

    def __call__(self, spark: SparkSession, scale: float) -> Digest:
        rows = scaled_rows(spark, 20_000_000, self.maps, scale, "id")
        return digest(rows.repartition(self.partitions, "key"))


def skewed_join(spark: SparkSession, scale: float) -> Digest:
    """100 maps with 80% of their rows on one key, merge-joined with 100,000 rows."""
    key = "if(id % 5 = 0, pmod(xxhash64(id), 100000), 0)"
    large = scaled_rows(spark, 12_000_000, 100, scale, key)
    small = spark.range(100_000).selectExpr("id AS key", "xxhash64(id) AS value")
    return digest(large.join(small.hint("merge"), "key"))


JOBS: dict[str, Callable[[SparkSession, float], Digest]] = {
    "narrow": Repartition(16, 16),
    "default": Repartition(200, 200),
    "wide": Repartition(1000, 2000),
    "skew": skewed_join,
}


def run_jobs(setup: Setup, pair: Pair) -> Series:
    series: Series = {}
    for name, job in JOBS.items():
        pair.warm_up(job, setup.scale * WARM_UP_SHARE)
        series |= pair.compare(name, setup.runs, job, setup.scale)
    return series


def measure(setup: Setup) -> Series:
    with start_pair(setup.folder, {}) as pair:
        return run_jobs(setup, pair)


def encryption(setup: Setup) -> Series:
    sides = {"plain": {}, "encrypted": {"spark.io.encryption.enabled": "true"}}
    with start_pair(setup.folder, {}, sides) as pair:
        pair.warm_up(JOBS["default"], setup.scale * WARM_UP_SHARE)
        return pair.compare("default", setup.runs, JOBS["default"], setup.scale)
