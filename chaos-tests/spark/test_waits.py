"""However long Faro would wait for its cluster, a cancel or a stop ends the wait."""

import signal

import pytest

from faro_harness.cluster import Cluster
from faro_harness.driver import Driver, SparkError
from faro_harness.jobs import digest, jvm, run_maps, wide_rows
from faro_harness.process import wait_until
from scenario import ROWS, SETTINGS, expected, result, wait_until_a_task_waits_for_faro

# Generous for a busy machine, and still far from the network timeout of an hour.
SOON_S = 30


def shuffle(spark):
    spark.sparkContext.setJobGroup("shuffle", "a shuffle")
    return digest(wide_rows(spark, ROWS, 2).repartition(2, "key"))


def a_thread_waits_for_faro(spark):
    return jvm(spark).faro.jobs.Threads.someThreadIsInFarosNativeCode("")


def without_servers(cluster, app):
    """Starts a query that has to wait for a server."""
    cluster.servers[0].stop()
    answer = app.submit(shuffle)
    wait_until("the query to wait", lambda: app.run(a_thread_waits_for_faro))
    return answer


def test_a_query_that_waits_for_a_server_can_be_cancelled_and_run_again(start):
    cluster, app = start(1)
    answer = without_servers(cluster, app)

    def is_cancelled():
        # Repeated, since Spark ignores a cancel that comes before the job.
        app.run(lambda spark: spark.sparkContext.cancelJobGroup("shuffle"))
        return answer.done()

    try:
        wait_until("the query to end", is_cancelled, SOON_S)
    finally:
        cluster.servers[0].start()
    with pytest.raises(SparkError, match="cancelled"):
        answer.result()
    assert app.run(shuffle) == app.run(expected)


def test_a_shuffle_that_found_no_server_is_planned_anew_for_a_later_job(start):
    def define(spark):
        pairs = spark.sparkContext.parallelize([(1, 1), (1, 2)], 2).partitionBy(2)
        spark.createDataFrame(pairs, "key long, value long").createTempView("pairs")

    def read(spark):
        return sorted(map(tuple, spark.table("pairs").collect()))

    cluster, app = start(1, {"spark.shuffle.io.connectionTimeout": "2s"})
    cluster.servers[0].stop()
    app.run(define)
    with pytest.raises(SparkError, match="no server is up"):
        app.run(read)
    cluster.servers[0].start()
    cluster.wait_until_up(cluster.servers[0])
    assert app.run(read) == [(1, 1), (1, 2)]


def test_the_wait_for_a_plan_does_not_grow_with_the_plans_asked_for_before_it(start):
    def shuffles(spark, count):
        pairs = spark.sparkContext.parallelize([(1, 1)], 1)
        return spark.sparkContext.union([pairs.partitionBy(1) for _ in range(count)]).count()

    cluster, app = start(1, {"spark.shuffle.io.connectionTimeout": "3s"})
    cluster.servers[0].stop()
    try:
        # The driver plans eight at a time, so their timeouts in turn would take 90 seconds.
        for count in (240, 1):
            with pytest.raises(SparkError, match=r"cannot plan .*no server is up"):
                app.submit(shuffles, count).result(SOON_S)
    finally:
        cluster.servers[0].start()
    cluster.wait_until_up(cluster.servers[0])
    assert app.run(shuffles, 1) == 1


def test_a_stop_ends_the_wait_of_a_task_in_the_driver(driver, tmp_path):
    with Cluster(tmp_path, servers=1) as cluster:
        with driver.application({**cluster.spark_conf(), **SETTINGS}, "local[1]") as app:
            app.run(run_maps, "held", ROWS, 2, 2)
            for node in (cluster.master, *cluster.servers):
                node.process.send_signal(signal.SIGSTOP)
            answer = app.submit(lambda spark: spark.table("held")._jdf.rdd().count())
            wait_until_a_task_waits_for_faro(app)
        with pytest.raises(SparkError):
            result(answer)
        with driver.application(master="local[1]") as idle:
            wait_until("the wait to end", lambda: not idle.run(a_thread_waits_for_faro), SOON_S)


def test_sigterm_ends_a_driver_that_waits_for_a_server(tmp_path):
    with Cluster(tmp_path, servers=1) as cluster, Driver.with_faro(tmp_path / "driver") as driver:
        app = driver.start_application({**cluster.spark_conf(), **SETTINGS}, "local[1]")
        without_servers(cluster, app)
        driver.process.send_signal(signal.SIGTERM)
        wait_until("the driver to end", lambda: not driver.process.is_running(), SOON_S)
