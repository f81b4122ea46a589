"""With `spark.faro.cache`, a cached DataFrame lives in Faro."""

import pytest

from faro_harness.cluster import Cluster
from faro_harness.driver import ONE_EXECUTOR
from faro_harness.jobs import collect_garbage, executors_to_release, wide_rows
from faro_harness.process import wait_until

CACHE = {"spark.faro.cache": "true"}
ROWS, PARTITIONS = 40_000, 16


def cache(spark):
    """Each computation of a partition gives it another stamp."""
    frame = wide_rows(spark, ROWS, PARTITIONS).selectExpr(
        "*", "reflect('java.lang.System', 'nanoTime') AS stamp"
    )
    frame.cache().createOrReplaceTempView("cached")


def stamps(spark):
    """Reads all of the cache, with no shuffle. Fails unless its rows are whole and in order."""
    rows = spark.table("cached").select("key", "stamp").collect()
    assert [row.key for row in rows] == list(range(ROWS))
    return [row.stamp for row in rows[:: ROWS // PARTITIONS]]


def statistics(spark):
    stats = spark.table("cached")._jdf.queryExecution().optimizedPlan().stats()
    return int(str(stats.rowCount().get())), int(str(stats.sizeInBytes()))


@pytest.mark.short
def test_a_lost_executor_costs_nothing_and_a_lost_server_its_share(start_faro, tmp_path):
    conf = {**CACHE, "spark.shuffle.io.maxRetries": "0"}
    with (
        Cluster(tmp_path, servers=4) as cluster,
        start_faro(conf, master=ONE_EXECUTOR, cluster=cluster) as faro,
    ):
        faro.app.run(cache)
        first = faro.app.run(stamps)
        counted = faro.app.run(statistics)
        assert counted[0] == ROWS

        faro.app.kill_executors()
        assert faro.app.run(stamps) == first
        assert faro.app.run(statistics) == counted

        cluster.servers[0].kill()
        faro.app.kill_executors()
        changed = [old != new for old, new in zip(first, faro.app.run(stamps), strict=True)]
        assert sum(changed) == PARTITIONS // 4
        assert faro.app.run(statistics)[0] == ROWS


@pytest.mark.short
def test_unpersist_frees_the_room_and_a_collection_does_not(start_faro, own_cluster):
    with start_faro(CACHE, cluster=own_cluster) as faro:
        faro.app.run(cache)
        first = faro.app.run(stamps)
        faro.app.run(collect_garbage)
        assert own_cluster.total("memory_stored_bytes") > ROWS * 48
        assert faro.app.run(stamps) == first

        faro.app.run(lambda spark: spark.catalog.uncacheTable("cached"))
        wait_until("the room", lambda: own_cluster.total("memory_stored_bytes") == 0)
        assert not set(faro.app.run(stamps)) & set(first)


def test_a_plan_from_before_the_unpersist_computes_the_cache_once_more(start_faro, own_cluster):
    def read_with_a_job_for_each_partition(spark):
        cache(spark)
        old = spark.table("cached").select("key").rdd
        old.count()
        spark.catalog.uncacheTable("cached")
        return sum(1 for _ in old.toLocalIterator())

    with start_faro(CACHE, cluster=own_cluster) as faro:
        assert faro.app.run(read_with_a_job_for_each_partition) == ROWS
        assert len(faro.app.events().finished_maps()) <= 2 * PARTITIONS


@pytest.mark.parametrize("holder", ["localCheckpoint", "persist"])
def test_a_cache_keeps_no_executor_but_a_checkpoint_or_an_rdd_does(start_faro, holder):
    def hold(spark):
        if holder == "localCheckpoint":
            spark.table("cached").localCheckpoint().createTempView("held")
        else:
            spark.sparkContext.range(10).persist().count()

    conf = {
        **CACHE,
        "spark.dynamicAllocation.enabled": "true",
        "spark.dynamicAllocation.initialExecutors": "1",
        "spark.dynamicAllocation.executorIdleTimeout": "3s",
    }
    with start_faro(conf, master=ONE_EXECUTOR) as faro:
        faro.app.run(cache)
        first = faro.app.run(stamps)
        faro.app.wait_for_executors(0)
        assert faro.app.run(stamps) == first
        faro.app.run(hold)
        assert faro.app.events().live_executors()
        assert faro.app.run(executors_to_release) == set()


def test_by_default_a_cache_stays_on_executors(faro):
    def cached_count(spark):
        frame = spark.range(100).cache()
        return len(frame.collect()), frame.unpersist().is_cached

    before = faro.app.events()
    assert faro.app.run(cached_count) == (100, False)
    assert faro.app.events().since(before).finished_maps() == []
