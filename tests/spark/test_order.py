"""A partition is read in the order of its maps, although those alternate between the servers."""

import pytest

from faro_harness.jobs import sql_settings

pytestmark = pytest.mark.short


def lowest_ids(spark):
    """Spark sorts, takes a limit from each partition, and then shuffles those to one."""
    settings = {
        "spark.sql.execution.topKSortFallbackThreshold": "10",
        "spark.sql.shuffle.partitions": "16",
        "spark.sql.adaptive.enabled": "false",
    }
    with sql_settings(spark, settings):
        lowest = spark.range(0, 16_000, 1, 4).selectExpr("15999 - id AS id").sort("id").limit(5000)
        return tuple(lowest.selectExpr("count(*)", "max(id)").collect()[0])


def test_a_limit_after_a_sort_takes_the_first_rows(faro):
    with faro.through_faro():
        assert faro.app.run(lowest_ids) == (5000, 4999)


def test_every_partition_has_its_rows_in_the_order_of_the_maps(faro):
    def partitions(spark):
        rows = spark.range(0, 4000, 1, 16).repartition(3, "id")
        return rows.selectExpr("spark_partition_id() AS partition", "id").collect()

    with faro.through_faro():
        rows = faro.app.run(partitions)
    assert len(rows) == 4000
    assert rows == sorted(rows)
