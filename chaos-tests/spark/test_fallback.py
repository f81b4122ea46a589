"""With `spark.faro.fallback`, a session outlasts a cluster that is gone, full or over its quota."""

import pytest

from faro_harness.driver import ONE_EXECUTOR, TWO_EXECUTORS, SparkError
from faro_harness.gate import Gate
from faro_harness.jobs import (
    collect_garbage,
    digest,
    digest_of_view,
    executors_to_release,
    jvm,
    run_maps,
    wide_rows,
)
from faro_harness.process import wait_until
from scenario import ROWS, expected, failed_stage_attempts, first_row_of, repeated_maps, result

FALLBACK = {"spark.faro.fallback": "true"}
WARNING = "New map output goes to Spark's own shuffle"


def metrics(spark):
    sources = jvm(spark).faro.jobs.Metrics.ofTheDriver().getSourcesByName("faro")
    registries = [sources.apply(at).metricRegistry() for at in range(sources.size())]
    (found,) = [it.getMetrics() for it in registries if "fallbackActive" in it.getMetrics()]
    return found["fallbackActive"].getValue(), found["fallbackShuffles"].getCount()


def shuffled(spark, rows=ROWS, condition="true"):
    return digest(wide_rows(spark, rows, 4).where(condition).repartition(3, "key"))


def misplaced_rows(spark, view):
    places = spark.table(view).selectExpr("key != monotonically_increasing_id() AS is_misplaced")
    return tuple(places.selectExpr("count(*)", "count_if(is_misplaced)").first())


def stop_all(cluster):
    for node in (cluster.master, *cluster.servers):
        node.kill()


def start_all(cluster):
    for node in (cluster.master, *cluster.servers):
        node.start()
    for server in cluster.servers:
        cluster.wait_until_up(server)


def assert_returns_to_faro(cluster, app, answer):
    wait_until("the fallback to end", lambda: app.run(metrics)[0] == 0)
    fallen, put = app.run(metrics)[1], cluster.total("put_bytes")
    assert app.run(shuffled) == answer
    assert cluster.total("put_bytes") - put > ROWS * 48
    assert app.run(metrics) == (0, fallen)


@pytest.mark.short
def test_a_session_outlasts_the_cluster_and_all_its_data(start, driver):
    cluster, app = start(2, FALLBACK, ONE_EXECUTOR)
    answer, logged = app.run(expected), len(driver.process.output())
    app.run(run_maps, "before", ROWS, 8, 2)
    assert app.run(metrics) == (0, 0)

    stop_all(cluster)
    assert app.run(shuffled) == answer
    assert app.run(digest_of_view, "before") == answer
    app.run(run_maps, "during", ROWS, 8, 2)
    is_active, fallen = app.run(metrics)
    assert is_active
    assert fallen >= 3
    assert driver.process.output()[logged:].count(WARNING) == 1

    start_all(cluster)
    assert_returns_to_faro(cluster, app, answer)
    before = app.events()
    assert app.run(digest_of_view, "during") == app.run(digest_of_view, "before") == answer
    assert app.events().since(before).failed_tasks() == []


def test_a_stage_that_loses_the_cluster_half_way_finishes(start, tmp_path):
    # One failure would end the job, so falling back must not count as one.
    cluster, app = start(2, {**FALLBACK, "spark.task.maxFailures": "1"}, ONE_EXECUTOR)
    answer, gate = app.run(expected), Gate(tmp_path / "gate")
    job = app.submit(shuffled, ROWS, gate.holds(first_row_of(2)))
    gate.wait_for_tasks()
    stop_all(cluster)
    gate.open()
    assert result(job) == answer
    start_all(cluster)


@pytest.mark.parametrize("has_plan", [False, True], ids=["before a stage", "in mid-stage"])
def test_a_frozen_cluster_is_left_within_seconds(start, tmp_path, has_plan):
    """The network timeout is an hour here."""
    cluster, app = start(1, FALLBACK)
    answer, gate = app.run(expected), Gate(tmp_path / "gate")
    # In mid-stage, the first map has left a connection open.
    query = (shuffled, ROWS, gate.holds(first_row_of(1)))
    if has_plan:
        job = app.submit(*query)
        gate.wait_for_tasks()
    with cluster.master.process.frozen(), cluster.servers[0].process.frozen():
        gate.open()
        job = job if has_plan else app.submit(*query)
        wait_until("the fallback", lambda: app.run(metrics)[0] == 1)
    assert result(job) == answer
    assert_returns_to_faro(cluster, app, answer)


@pytest.mark.short
def test_one_partition_keeps_the_order_of_its_maps_in_both_places(start):
    """A limit after a sort relies on that."""
    cluster, app = start(1, FALLBACK, "local[1]", "tenants.default.app-quota = '12m'")
    app.run(run_maps, "single", 600_000, 12, 1)
    assert cluster.total("put_bytes") > 0
    assert app.local_shuffle_files()
    assert app.run(misplaced_rows, "single") == (600_000, 0)


@pytest.mark.parametrize(
    ("toml", "rows"),
    [("tenants.default.app-quota = '12m'", 600_000), ("disk-limit = '32m'", 3_000_000)],
    ids=["quota", "full"],
)
def test_a_shuffle_that_does_not_fit_is_read_from_both_places(start, toml, rows):
    cluster, app = start(1, FALLBACK, ONE_EXECUTOR, toml)
    app.run(run_maps, "large", rows, 12, 3)
    assert cluster.total("put_bytes") > 0
    assert 0 < len([path for path in app.local_shuffle_files() if path.suffix == ".data"]) < 12
    read = cluster.bytes_read()
    assert app.run(digest_of_view, "large") == app.run(expected, rows)
    assert cluster.bytes_read() > read
    assert repeated_maps(app.events()) == failed_stage_attempts(app.events()) == 0

    app.run(lambda spark: spark.catalog.dropTempView("large"))
    wait_until("its removal", lambda: app.run(collect_garbage) or not cluster.shuffles(app.id))
    assert_returns_to_faro(cluster, app, app.run(expected))


def test_a_lost_executors_files_are_forgotten_in_one_step_and_faros_are_not(start):
    cluster, app = start(1, FALLBACK, TWO_EXECUTORS)
    answer = app.run(expected)
    app.run(run_maps, "in_faro", ROWS, 4, 2)
    with cluster.master.process.frozen():
        for view in ("first", "second"):
            app.run(run_maps, view, ROWS, 4, 2)
    app.kill_executors()
    before = app.events()
    for view in ("in_faro", "first", "second"):
        assert app.run(digest_of_view, view) == answer
    events = app.events().since(before)
    assert events.failed_tasks() == []
    assert sum(task.read["Total Records Read"] == 0 for task in events.finished_maps()) == 2 * 4


def test_an_executor_is_kept_as_long_as_its_files_are_needed(start):
    dynamic = {
        "spark.dynamicAllocation.enabled": "true",
        "spark.dynamicAllocation.initialExecutors": "1",
        "spark.dynamicAllocation.executorIdleTimeout": "3s",
    }
    cluster, app = start(1, FALLBACK | dynamic, ONE_EXECUTOR)
    with cluster.master.process.frozen():
        app.run(run_maps, "local", ROWS, 4, 2)
    assert app.events().live_executors()
    assert app.run(executors_to_release) == set()

    app.run(lambda spark: spark.catalog.dropTempView("local"))
    wait_until("a release", lambda: app.run(collect_garbage) or not app.events().live_executors())


def test_an_app_that_is_cut_off_does_not_fall_back(start):
    cluster, app = start(1, FALLBACK, "local[1]")
    app.run(run_maps, "before", ROWS, 2, 2)
    cluster.faro("cut-off", cluster.status()["apps"][0]["id"])
    with pytest.raises(SparkError, match="an operator has cut app"):
        app.run(shuffled)
    assert app.run(metrics) == (0, 0)
    assert app.local_shuffle_files() == []
