"""Spark SQL's rows are stored by column, and Spark plans as if they were not."""

import pytest

import cases
from faro_harness.jobs import digest, jvm, sql_settings

pytestmark = pytest.mark.short

AS_ROWS = {"spark.faro.columnar": "false"}


def sales(spark):
    return spark.range(0, 200_000, 1, 4).selectExpr(
        "pmod(xxhash64(id), 9000) AS item",
        "nullif(2450000 + pmod(xxhash64(id DIV 9), 1800), 2450007) AS day",
        "CAST(pmod(xxhash64(id, 1), 20000) / 100 - 100 AS DECIMAL(7, 2)) AS profit",
        "concat('store ', pmod(xxhash64(id, 2), 12)) AS store",
    )


def planned_sizes(spark):
    """What adaptive execution is told of each partition. Most are empty."""
    shuffle = cases.next_shuffle_id(spark)
    held = sales(spark).selectExpr("*", "item % 3 AS few").repartition(8, "few")._jdf.rdd()
    statuses = jvm(spark).faro.jobs.Tracker.statuses(shuffle)
    del held
    return [status.getSizeForBlock(partition) for status in statuses for partition in range(8)]


def long_strings(spark):
    """They repeat further apart than Spark's LZ4 looks, but not than Faro's does."""
    text = "repeat(sha2(string(pmod(xxhash64(id), 200)), 512), 2)"
    return spark.range(0, 100_000, 1, 1).selectExpr("id AS item", f"{text} AS text")


def rebalanced(spark, table):
    settings = {
        "spark.sql.shuffle.partitions": "60",
        "spark.sql.adaptive.advisoryPartitionSizeInBytes": "400k",
        "spark.sql.adaptive.coalescePartitions.minPartitionSize": "1k",
    }
    with sql_settings(spark, settings):
        frame = spark.sql("SELECT /*+ REBALANCE(item) */ * FROM {sales}", sales=table(spark))
        return digest(frame), frame.rdd.getNumPartitions()


def shuffled_sales(spark):
    return digest(sales(spark).repartition(4, "item"))


def test_rows_take_under_half_the_bytes_unless_the_codec_is_turned_off(faro, start_faro):
    by_column = faro.check(shuffled_sales)
    with start_faro(AS_ROWS) as off:
        assert by_column.put < 0.5 * off.check(shuffled_sales).put
    assert by_column.written_by_tasks == by_column.read_by_tasks == by_column.put


def test_the_planner_is_told_about_what_stock_spark_tells_it(faro):
    sizes, expected = faro.app.run(planned_sizes), faro.stock_answer(planned_sizes)
    assert 0 in expected
    assert [size == 0 for size in sizes] == [size == 0 for size in expected]
    # Spark rounds each size up to a power of 1.1.
    assert sizes == pytest.approx(expected, rel=0.11)


@pytest.mark.parametrize("table", [sales, long_strings])
def test_adaptive_execution_makes_about_as_many_tasks_as_on_stock_spark(faro, table):
    (answer, tasks), (expected, stock_tasks) = (
        faro.app.run(rebalanced, table),
        faro.stock_answer(rebalanced, table),
    )
    assert answer == expected
    assert 8 <= stock_tasks <= 30
    assert tasks == pytest.approx(stock_tasks, rel=0.25)
