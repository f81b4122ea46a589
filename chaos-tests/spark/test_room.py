"""Room in Faro comes back without waiting for the driver's next garbage collection."""

import pytest

from faro_harness.driver import ONE_EXECUTOR, SparkError
from faro_harness.jobs import digest, digest_of_view, run_maps, wide_rows
from faro_harness.process import wait_until
from scenario import expected

QUOTA = "tenants.default.app-quota = '12m'"
ROWS_IN_4_MB = 80_000


def shuffled(spark):
    return digest(wide_rows(spark, ROWS_IN_4_MB, 2).repartition(2, "key"))


def count_in_an_accumulator(spark):
    """Python's collector is reached through the connection that these use."""
    total = spark.sparkContext.accumulator(0)
    spark.sparkContext.range(10, numSlices=2).foreach(total.add)
    return total.value


@pytest.mark.short
def test_twelve_queries_in_turn_fit_a_quota_for_three(start):
    cluster, app = start(2, master=ONE_EXECUTOR, toml=QUOTA)
    answer = app.run(expected, ROWS_IN_4_MB)
    app.run(run_maps, "reachable", ROWS_IN_4_MB, 2, 2)
    for _ in range(12):
        assert app.run(shuffled) == answer
    assert cluster.total("put_bytes") > 48_000_000
    assert app.run(digest_of_view, "reachable") == answer
    assert app.events().failed_tasks() == []
    assert app.run(count_in_an_accumulator) == 45


def test_a_quota_frees_no_shuffle_and_no_cache_that_can_be_reached(start):
    def cache(spark):
        wide_rows(spark, ROWS_IN_4_MB, 2).cache().createTempView("cached")

    _, app = start(1, {"spark.faro.cache": "true"}, "local[1]", QUOTA)
    app.run(cache)
    answer = app.run(digest_of_view, "cached")
    app.run(run_maps, "reachable", ROWS_IN_4_MB, 2, 2)
    with pytest.raises(SparkError, match="app-quota"):
        app.run(run_maps, "large", 4 * ROWS_IN_4_MB, 8, 2)
    before = app.events()
    assert app.run(digest_of_view, "cached") == app.run(digest_of_view, "reachable") == answer
    events = app.events().since(before)
    assert events.failed_tasks() == []
    assert len(events.finished_maps()) == 2 + 2, "more ran than the digests' own maps"


def keep_after_failures(spark, rows, failure):
    """The one map fails at its last row, on each of its first three tries."""
    is_doomed = f"key = {rows - 1} AND reflect('faro.jobs.Gate', 'attemptNumber') < '3'"
    run_maps(spark, "kept", rows, 1, 2, f"if({is_doomed}, {failure} IS NULL, true)")


@pytest.mark.parametrize(
    "failure",
    ["raise_error('planned')", "reflect('java.lang.System', 'exit', 1)"],
    ids=["exception", "executor's death"],
)
def test_failed_attempts_leave_nothing_stored(start, failure):
    rows = 600_000
    # Less than the map's output, so each try has sent most of that when it fails.
    cluster, app = start(2, {"spark.faro.memory": "16m"}, ONE_EXECUTOR)
    app.run(keep_after_failures, rows, failure)
    live = app.events().written("Shuffle Bytes Written")
    assert cluster.total("put_bytes") > 3 * live

    def stored():
        return sum(
            shuffle["stored_bytes"] for it in cluster.status()["apps"] for shuffle in it["shuffles"]
        )

    wait_until("only the winner to be stored", lambda: live <= stored() < 1.1 * live)
    assert app.run(digest_of_view, "kept") == app.run(expected, rows)
