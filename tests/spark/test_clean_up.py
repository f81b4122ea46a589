import pytest

import cases
from faro_harness.driver import Driver, SparkError
from faro_harness.gate import Gate
from faro_harness.jobs import collect_garbage, digest, digest_of_view, run_maps, wide_rows
from faro_harness.process import wait_until

MIB = 1 << 20


def wait_until_empty(cluster):
    wait_until("the app to go", lambda: cluster.status()["apps"] == [])
    wait_until("its data to go", lambda: cluster.total("memory_stored_bytes", "segments") == 0)


@pytest.mark.short
def test_a_shuffle_goes_when_spark_drops_it_and_others_stay(faro):
    kept = faro.app.run(cases.next_shuffle_id)
    faro.app.run(run_maps, "kept", 1000, 2, 2)
    dropped = faro.app.run(cases.next_shuffle_id)
    faro.app.run(run_maps, "dropped", 1000, 2, 2)
    assert {kept, dropped} <= set(faro.cluster.shuffles(faro.app.id))

    faro.app.run(lambda spark: spark.catalog.dropTempView("dropped"))

    def is_gone():
        faro.app.run(collect_garbage)
        return dropped not in faro.cluster.shuffles(faro.app.id)

    wait_until("the dropped shuffle to go", is_gone)
    assert kept in faro.cluster.shuffles(faro.app.id)
    assert faro.app.run(digest_of_view, "kept") == faro.stock_answer(cases.repartitioned, 1000)


def reuse_after_removal(spark):
    sums = cases.python_pairs(spark).reduceByKey(lambda a, b: a + b, 2)
    first = sorted(sums.collect())
    sums.cleanShuffleDependencies(blocking=True)
    return first, sorted(sums.collect())


def test_a_removed_shuffle_is_written_again_when_it_is_reused(faro):
    traffic = faro.check(reuse_after_removal)
    assert len(traffic.events.finished_maps()) == 2 * 2


def test_an_app_goes_when_it_stops(start_faro, own_cluster):
    conf = {"spark.faro.lease": "1h", "spark.cleaner.referenceTracking": "false"}
    with start_faro(conf, cluster=own_cluster) as faro:
        faro.check(cases.repartitioned, 1000)
        assert own_cluster.total("memory_stored_bytes") > 0
    wait_until_empty(own_cluster)


def test_a_killed_drivers_data_goes_when_its_lease_ends(tmp_path, own_cluster):
    conf = {
        **own_cluster.spark_conf(),
        "spark.faro.lease": "10s",
        "spark.cleaner.referenceTracking": "false",
    }
    with Driver.with_faro(tmp_path / "driver") as driver:
        app = driver.start_application(conf, master="local[1]")
        app.run(cases.rdd_job, "partitionBy", 2)
        driver.process.kill()
        assert own_cluster.shuffles(app.id) == [0]
    wait_until_empty(own_cluster)


def write_until(spark, gate, maps, rows_each):
    """Each map stops at `gate` just before its last row."""
    last = f"key % {rows_each} = {rows_each - 1}"
    rows = wide_rows(spark, maps * rows_each, maps).where(gate.holds(last))
    return digest(rows.repartition(4, "key"))


@pytest.mark.short
def test_cancelled_writers_return_all_native_memory(faro, tmp_path):
    gate = Gate(tmp_path / "gate")
    job = faro.app.submit(write_until, gate, 2, 50_000)
    gate.wait_for_tasks(2)
    assert min(faro.native_memory.in_use(faro.app)) > 0

    faro.app.run(lambda spark: spark.sparkContext.cancelAllJobs())
    with pytest.raises(SparkError, match="cancel"):
        job.result()
    faro.native_memory.wait_until_returned(faro.app)


@pytest.mark.parametrize("end", ["limit", "cancel"])
def test_a_reader_that_stops_early_returns_all_native_memory(faro, tmp_path, end):
    gate = Gate(tmp_path / "gate")
    faro.app.run(run_maps, end, 200_000, 4, 1)
    job = faro.app.submit(cases.first_rows, end, gate)
    gate.wait_for_tasks()
    assert max(faro.native_memory.in_use(faro.app)) > 0

    if end == "limit":
        gate.open()
        assert len(job.result()) == 5
    else:
        faro.app.run(lambda spark: spark.sparkContext.cancelAllJobs())
        with pytest.raises(SparkError, match="cancel"):
            job.result()
    faro.native_memory.wait_until_returned(faro.app)


def test_all_tasks_of_an_executor_share_one_cap_on_native_memory(start_faro, tmp_path):
    def held_by_eight_writers(cap):
        gate = Gate(tmp_path / cap)
        with start_faro({"spark.faro.memory": cap}, master="local[8]") as faro:
            job = faro.app.submit(write_until, gate, 8, 60_000)
            gate.wait_for_tasks(8)
            (held,) = faro.native_memory.in_use(faro.app)
            gate.open()
            assert job.result() == faro.stock_answer(cases.repartitioned, 8 * 60_000)
        return held

    assert held_by_eight_writers("16m") <= 16 * MIB < held_by_eight_writers("256m")
