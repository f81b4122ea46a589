"""Spark's own settings keep their meaning."""

import socket
from pathlib import Path

import psutil
import pytest

import cases
from faro_harness.cluster import Cluster
from faro_harness.driver import SparkError
from faro_harness.gate import Gate
from faro_harness.jobs import digest_of_view, run_maps
from faro_harness.process import DEADLINE_S, wait_until

MIB = 1 << 20


def test_compression_and_the_codec_decide_the_bytes_that_servers_get(start_faro):
    def put_bytes(conf):
        with start_faro({"spark.faro.columnar": "false", **conf}) as faro:
            jobs = [(cases.repartitioned, 50_000), (cases.rdd_job, "partitionBy", 3)]
            return [faro.check(*job).put for job in jobs]

    plain = put_bytes({"spark.shuffle.compress": "false"})
    codecs = ("lz4", "snappy", "zstd", "lzf")
    sizes = [put_bytes({"spark.io.compression.codec": codec}) for codec in codecs]
    # Once for Faro's writer, and once for Spark's.
    for uncompressed, lz4, snappy, zstd, lzf in zip(plain, *sizes, strict=True):
        assert zstd < 0.9 * min(lz4, snappy, lzf)
        assert max(lz4, snappy, lzf) < 0.8 * uncompressed
        assert len({lz4, snappy, lzf}) == 3


@pytest.mark.parametrize(
    ("threshold", "writer"), [("3", "BypassMergeSortShuffleWriter"), ("2", "SortShuffleWriter")]
)
def test_the_bypass_threshold_chooses_the_writer(start_faro, tmp_path, threshold, writer):
    gate = Gate(tmp_path / "gate")
    gate.open()
    with start_faro({"spark.shuffle.sort.bypassMergeThreshold": threshold}) as faro:
        answer = faro.app.run(cases.rdd_job, "partitionByThroughGate", 3, str(gate.folder))
        assert answer == faro.stock_answer(cases.rdd_job, "partitionBy", 3)
        faro.check(cases.query, "mostly_empty_partitions")
    assert f".{writer}.write" in gate.wait_for_tasks()[0]


def test_a_stalled_reader_holds_no_more_than_the_bytes_in_flight(start_faro, tmp_path):
    def stall(limit, check):
        gate = Gate(tmp_path / limit)
        with start_faro({"spark.reducer.maxSizeInFlight": limit}) as faro:
            faro.app.run(run_maps, "large", 400_000, 4, 1)
            job = faro.app.submit(cases.first_rows, "large", gate)
            gate.wait_for_tasks()
            check(lambda: faro.native_memory.in_use(faro.app)[0])
            gate.open()
            assert len(job.result()) == 5

    def stays_small(held):
        assert held() <= 4 * MIB

    stall("48m", lambda held: wait_until("the reader to fetch ahead", lambda: held() > 8 * MIB))
    stall("4m", stays_small)


def ports_of(driver):
    """The local ports of a local-mode application's sockets, which tell it from the master."""
    return {each.laddr.port for each in psutil.Process(driver.process.pid).net_connections("tcp")}


def has_unread_request(server, ports):
    """Whether a frozen server has been sent bytes from one of `ports`."""
    port = int(server.address.rpartition(":")[2])
    for line in Path("/proc/net/tcp").read_text().splitlines()[1:]:
        fields = line.split()
        local, remote, unread = (int(fields[n].partition(":")[2], 16) for n in (1, 2, 4))
        if local == port and remote in ports and unread:
            return True
    return False


@pytest.mark.parametrize("limit", [1, 2])
def test_a_reader_asks_no_more_servers_at_once_than_requests_in_flight(start_faro, tmp_path, limit):
    with (
        Cluster(tmp_path, servers=2) as cluster,
        start_faro({"spark.reducer.maxReqsInFlight": str(limit)}, cluster=cluster) as faro,
    ):
        faro.app.run(run_maps, "spread", 1000, 8, 1)
        assert all(server["put_bytes"] for server in cluster.status()["servers"])

        def asked():
            ports = ports_of(faro.app.driver)
            return sum(has_unread_request(server, ports) for server in cluster.servers)

        with cluster.servers[0].process.frozen(), cluster.servers[1].process.frozen():
            answer = faro.app.submit(digest_of_view, "spread")
            wait_until("the requests", lambda: asked() >= limit)
            wait_until("the task to wait", lambda: faro.app.run(cases.a_task_waits_in_faro))
            assert asked() == limit
        assert answer.result() == faro.stock_answer(cases.repartitioned, 1000)


def test_a_reader_with_many_retries_outlasts_a_crash_of_its_server(start_faro, own_cluster):
    conf = {"spark.faro.storageLevel": "DISK_ONLY", "spark.shuffle.io.maxRetries": "1000"}
    (server,) = own_cluster.servers
    with start_faro(conf, cluster=own_cluster) as faro:
        faro.app.run(run_maps, "durable", 1000, 2, 1)
        server.kill()
        host, port = server.address.split(":")
        with socket.create_server((host, int(port))) as stand_in:
            stand_in.settimeout(DEADLINE_S)
            answer = faro.app.submit(digest_of_view, "durable")
            # Far more than the default of three retries would make.
            tries = 0
            while tries < 20:
                connection, (_, peer) = stand_in.accept()
                with connection:
                    tries += peer in ports_of(faro.app.driver)
        server.start()
        assert answer.result() == faro.stock_answer(cases.repartitioned, 1000)
        assert faro.app.events().failed_tasks() == []


def test_a_reader_gives_up_on_a_frozen_server_after_the_network_timeout(start_faro, own_cluster):
    def count_without_a_new_shuffle(spark):
        return spark.table("frozen")._jdf.rdd().count()

    conf = {
        "spark.shuffle.io.connectionTimeout": "2s",
        "spark.shuffle.io.maxRetries": "0",
        "spark.stage.maxConsecutiveAttempts": "1",
    }
    with start_faro(conf, cluster=own_cluster) as faro:
        faro.app.run(run_maps, "frozen", 1000, 2, 1)
        # Leaves an open connection, so that the request itself is what times out.
        assert faro.app.run(count_without_a_new_shuffle) == 1000
        with (
            # Or the master would report the server dead, which also ends the wait.
            own_cluster.master.process.frozen(),
            own_cluster.servers[0].process.frozen(),
            pytest.raises(SparkError, match=r"FetchFailed.*no answer in 2s"),
        ):
            faro.app.run(count_without_a_new_shuffle)


@pytest.mark.short
def test_unusual_values_that_spark_accepts_work(start_faro):
    conf = {
        "spark.shuffle.io.connectionTimeout": "0",
        "spark.shuffle.io.maxRetries": "-1",
        "spark.reducer.maxSizeInFlight": "512k",
        "spark.reducer.maxReqsInFlight": "0",
        "spark.mine.compress": "false",
        "spark.shuffle.compress": "${spark.mine.compress}",
    }
    with start_faro(conf) as faro:
        faro.check(cases.repartitioned, 1000)


def test_the_driver_logs_the_settings_that_the_client_gets(start_faro, driver):
    conf = {
        "spark.reducer.maxBlocksInFlightPerAddress": "7",
        "spark.shuffle.io.retryWait": "9s",
        "spark.network.timeout": "77s",
        "spark.shuffle.sort.bypassMergeThreshold": "11",
    }
    with start_faro(conf) as faro:
        faro.check(cases.repartitioned, 1000)
        (line,) = (x for x in driver.process.output().splitlines() if f"as app {faro.app.id}" in x)
    expected = "maxRequestsPerServer=7 retryWaitMs=9000 networkTimeoutMs=77000 bypassThreshold=11"
    assert set(expected.split()) <= set(line.split())
