"""After an application has ended, `faro app` says what hurt it, given Spark's id for it."""

import contextlib
import json
import signal
import threading

import pytest

from faro_harness.driver import ONE_EXECUTOR, SparkError
from faro_harness.jobs import digest, digest_of_view, run_maps, wide_rows
from faro_harness.process import wait_until
from scenario import ROWS, expected

MAPS = 12


@pytest.fixture
def start(start):
    def with_chargeback(*arguments, toml="", **named):
        return start(*arguments, toml=f"chargeback-log = 'cluster/used.log'\n{toml}", **named)

    return with_chargeback


def record_after_the_end(cluster, app):
    """The final record. Servers' figures come with their heartbeats, after the data has gone."""
    app.stop()
    log = cluster.master.folder.parent / "used.log"
    wait_until("the app to be charged", lambda: app.id in log.read_text())
    record = json.loads(cluster.faro("app", app.id, "--json"))
    assert (record["state"], record["engine_id"]) == ("removed", app.id)
    assert record["verdict"][0]["text"] in cluster.faro("app", app.id).decode()
    print(*(finding["text"] for finding in record["verdict"]), sep="\n")
    return record


def kinds(record):
    return [finding["kind"] for finding in record["verdict"]]


def shuffle_and_read(app):
    app.run(run_maps, "shuffled", ROWS, MAPS, 8)
    assert app.run(digest_of_view, "shuffled") == app.run(expected)


@pytest.mark.short
def test_a_healthy_run_is_told_the_shuffles_share_of_its_time(start):
    cluster, app = start(3, {"spark.app.name": "nightly"}, ONE_EXECUTOR)
    shuffle_and_read(app)
    events = app.events()
    record = record_after_the_end(cluster, app)
    assert kinds(record) == ["time"]
    assert "of task time" in record["verdict"][0]["text"]
    assert record["name"] == "nightly"
    tasks = [end["Task Metrics"]["Executor Run Time"] for end in events.of_kind("TaskEnd")]
    assert 0 < record["shuffle_ms"] < record["task_ms"] == sum(tasks)
    assert record["raw_bytes"] > 100 * ROWS > record["compressed_bytes"]
    assert record["compressed_bytes"] == record["written_bytes"]
    assert record["compressed_bytes"] == record["fetched_bytes"] == record["read_bytes"]
    assert record["stored_bytes"] == 0
    assert (record["shuffles"][0]["maps"], record["shuffles"][0]["partitions"]) == (MAPS, 8)


def test_a_lost_server_is_named_with_the_maps_that_ran_again(start):
    cluster, app = start(3)
    answer = app.run(expected)
    app.run(run_maps, "shuffled", ROWS, MAPS, 8)
    before = app.events()
    cluster.servers[0].kill()
    assert app.run(digest_of_view, "shuffled") == answer
    again = app.events().since(before).finished_maps()
    lost = sum(task.read["Total Records Read"] == 0 for task in again)
    record = record_after_the_end(cluster, app)
    assert kinds(record) == ["lost_maps", "time"]
    told = f"at {cluster.servers[0].address} lost {lost} maps of shuffle 0 at "
    assert told in record["verdict"][0]["text"]


@contextlib.contextmanager
def starved(server):
    """Lets a server run for only a moment in each second."""
    done = threading.Event()

    def starve():
        while not done.wait(0.02):
            server.process.send_signal(signal.SIGSTOP)
            done.wait(0.9)
            server.process.send_signal(signal.SIGCONT)

    thread = threading.Thread(target=starve)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_slow_server_is_named(start):
    cluster, app = start(3)
    with starved(cluster.servers[1]):
        shuffle_and_read(app)
    record = record_after_the_end(cluster, app)
    assert kinds(record) == ["slow_server", "time"]
    assert record["verdict"][0]["server"]["address"] == cluster.servers[1].address


def test_a_skewed_partition_is_named(start):
    def skewed(spark):
        rows = wide_rows(spark, 4 * ROWS, MAPS, key="if(id % 100 < 97, 7, id)")
        hot = spark.sql("SELECT pmod(hash(7L), 50)").first()[0]
        digest(rows.repartition(50, "key"))
        return hot

    cluster, app = start(3)
    hot = app.run(skewed)
    record = record_after_the_end(cluster, app)
    assert kinds(record) == ["skew", "time"]
    share, _, rest = (
        record["verdict"][0]["text"].removeprefix(f"Partition {hot} holds ").partition("%")
    )
    # The other partitions' small blocks compress less well.
    assert 90 <= int(share) <= 97
    assert rest.startswith(" of shuffle 0")


def test_a_quota_is_named(start):
    cluster, app = start(2, master="local[1]", toml="tenants.default.app-quota = '1m'")
    with pytest.raises(SparkError, match="app-quota"):
        app.run(run_maps, "large", 4 * ROWS, 2, 2)
    record = record_after_the_end(cluster, app)
    assert kinds(record) == ["quota", "time"]
    assert record["verdict"][0]["severity"] == "problem"
    assert "refused by the app quota" in record["verdict"][0]["text"]


def test_a_fallback_is_named_with_its_cause(start):
    cluster, app = start(1, {"spark.faro.fallback": "true"})
    cluster.faro("cordon", cluster.describe(cluster.servers[0])["id"])
    shuffle_and_read(app)
    record = record_after_the_end(cluster, app)
    assert kinds(record) == ["fallback", "time"]
    assert "no server is up" in record["verdict"][0]["text"]
