"""Spark, masters and servers on separate hosts, with mutual TLS, while links are cut and healed."""

import os

import pytest

from faro_harness.driver import TWO_EXECUTORS
from faro_harness.gate import Gate
from faro_harness.jobs import digest, digest_of_view, jvm, run_maps, wide_rows
from faro_harness.process import DEADLINE_S, wait_until
from hosts import Hosts
from network import DriverOnHost, Network
from tools import CommandError

ROWS = 120_000
MAPS = 12
PARTITIONS = 4
ONE_TASK_AT_A_TIME = "local[1,4]"
IMPATIENT = {
    "spark.shuffle.io.connectionTimeout": "5s",
    "spark.shuffle.io.maxRetries": "1",
    "spark.shuffle.io.retryWait": "1s",
}

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="making network namespaces needs root")


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    with Network(folder) as network:
        hosts = Hosts(network, folder)
        try:
            hosts.start()
            yield hosts
        finally:
            hosts.kill()


@pytest.fixture
def hosts(started):
    for server in started.servers.values():
        started.wait_until_is(server, "up")
    return started


@pytest.fixture(scope="module")
def application(started, tmp_path_factory):
    with DriverOnHost(started.spark, tmp_path_factory.mktemp("driver")) as driver:

        def application(conf, master=ONE_TASK_AT_A_TIME):
            return driver.application({**started.spark_conf(), **conf}, master)

        yield application


def expected(spark):
    return digest(wide_rows(spark, ROWS, 1))


def shuffled(spark, condition="true"):
    return digest(wide_rows(spark, ROWS, MAPS).where(condition).repartition(PARTITIONS, "key"))


def repeated_maps(app):
    """Of the application's one shuffle of wide rows. A digest's own maps write one row each."""
    maps = app.events().finished_maps()
    return sum(task.written["Shuffle Records Written"] > 1 for task in maps) - MAPS


def assert_undisturbed(app):
    assert app.events().failed_tasks() == []
    assert repeated_maps(app) == 0


def test_executors_use_every_server_at_the_address_that_it_advertises(hosts, application):
    before = {key: hosts.describe(server) for key, server in hosts.servers.items()}
    with application({}, TWO_EXECUTORS) as app:
        assert app.run(shuffled) == app.run(expected)
        assert_undisturbed(app)
    for key, server in hosts.servers.items():
        after = hosts.describe(server)
        for figure in ("put_bytes", "memory_read_bytes"):
            assert after[figure] > before[key][figure], (key, figure)


def test_the_doctor_notices_a_cut_link(hosts):
    findings = hosts.faro("doctor")["findings"]
    reached = {finding["found"] for finding in findings if finding["verdict"] == "ok"}
    assert reached >= {f"answers at {server.address}" for server in hosts.servers.values()}
    with hosts.masters["ipv6"].host.cut_off(), pytest.raises(CommandError, match="1 of the checks"):
        hosts.faro("doctor")


def test_readers_wait_for_a_cut_link_to_heal(hosts, application):
    server = hosts.servers["ipv6"]
    patient = {"spark.shuffle.io.maxRetries": "120", "spark.shuffle.io.retryWait": "1s"}
    with application(patient) as app:
        app.run(run_maps, "written", ROWS, MAPS, PARTITIONS)
        with server.host.cut_off():
            answer = app.submit(digest_of_view, "written")
            hosts.wait_until_is(server, "down")
            wait_until(
                "a reader to wait",
                lambda: app.run(lambda s: jvm(s).faro.jobs.Threads.someTaskIsInFarosNativeCode()),
            )
            assert not answer.done()
        assert answer.result(DEADLINE_S) == app.run(expected)
        assert_undisturbed(app)


def test_a_server_that_stays_cut_off_costs_its_maps_and_serves_again_once_healed(
    hosts, application
):
    server = hosts.servers["ipv4"]
    with application(IMPATIENT) as app:
        exact = app.run(expected)
        app.run(run_maps, "written", ROWS, MAPS, PARTITIONS)
        with server.host.cut_off():
            assert app.run(digest_of_view, "written") == exact
        assert repeated_maps(app) == MAPS // len(hosts.servers)

        hosts.wait_until_is(server, "up")
        before = hosts.describe(server)["put_bytes"]

        def takes_a_part():
            assert app.run(shuffled) == exact
            return hosts.describe(server)["put_bytes"] > before

        # A client passes over a server for some seconds after it has failed.
        wait_until("writes to the healed server", takes_a_part, deadline_s=60)


def test_with_two_replicas_cutting_a_master_and_a_server_in_mid_stage_costs_nothing(
    hosts, application, tmp_path
):
    server, gate = hosts.servers["name"], Gate(tmp_path / "gate")
    with application({**IMPATIENT, "spark.faro.replicas": "2"}) as app:
        before = hosts.describe(server)["put_bytes"]
        answer = app.submit(shuffled, gate.holds(f"key = {ROWS // 2}"))
        gate.wait_for_tasks()
        assert hosts.describe(server)["put_bytes"] > before
        with hosts.masters["ipv6"].host.cut_off(), server.host.cut_off():
            gate.open()
            assert answer.result(DEADLINE_S) == app.run(expected)
        assert_undisturbed(app)
