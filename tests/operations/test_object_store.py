"""The object store, on a real S3-compatible server."""

import hashlib
import itertools
import os
import random
import subprocess
import threading

import moto.settings
import pytest

from faro_harness.cluster import Cluster
from faro_harness.driver import TWO_EXECUTORS, Driver
from faro_harness.jobs import collect_garbage, digest, digest_of_view, run_maps, wide_rows
from faro_harness.map_files import write_map
from faro_harness.paths import FARO, ROOT
from faro_harness.process import DEADLINE_S, wait_until
from relay import Relay
from s3 import BUCKET, S3

MIB = 1 << 20
DISK_LIMIT = 24 * MIB


@pytest.fixture(scope="module")
def s3():
    s3 = S3()
    yield s3
    s3.close()


@pytest.fixture
def prefix(s3, request):
    s3.requests.clear()
    yield request.node.originalname
    s3.fault = lambda request: None


@pytest.fixture
def start(s3, prefix, tmp_path):
    def start(servers):
        env = {**s3.env(prefix), "FARO_DISK_LIMIT": str(DISK_LIMIT)}
        return Cluster(tmp_path / "cluster", servers, memory="32MiB", env=env)

    return start


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with Driver.with_faro(tmp_path_factory.mktemp("driver")) as driver:
        yield driver


class Pushed:
    """A shuffle of three partitions, whose bytes follow from a seed."""

    def __init__(self, cluster, folder, app, total_bytes, *flags, seed=0):
        self._cluster, self._app = cluster, app
        source = random.Random(seed)
        self._maps = [[source.randbytes(total_bytes // 36) for _ in range(3)] for _ in range(12)]
        files = [write_map(folder, attempt, data) for attempt, data in enumerate(self._maps)]
        cluster.faro("push", "--app", app, "--shuffle", 0, *flags, *files)

    def fetch(self, partition):
        return self._cluster.faro(
            "fetch", "--app", self._app, "--shuffle", 0, "--partition", partition
        )

    def assert_exact(self):
        for partition in range(3):
            is_exact = self.fetch(partition) == b"".join(data[partition] for data in self._maps)
            assert is_exact


def segments(s3, prefix):
    return {key: size for key, size in s3.objects(prefix).items() if not key.endswith("lease")}


def restart_master(cluster):
    cluster.master.kill()
    cluster.master.start()


def test_the_bucket_passes_the_conformance_suite_and_pages_its_listings(s3, prefix):
    command = [
        "cargo",
        "test",
        "--workspace",
        "--locked",
        "--test",
        "store",
        "--",
        "--ignored",
        "a_real_bucket",
    ]
    env = {**os.environ, **s3.env(prefix), "FARO_TEST_BUCKET": f"s3://{BUCKET}/{prefix}"}
    subprocess.run(command, cwd=ROOT, env=env, check=True)
    assert sum(request.method == "PUT" for request in s3.requests) > 1000


def test_a_spark_shuffle_of_five_times_the_disk_limit_is_exact(s3, prefix, start, driver):
    rows = 3_000_000
    with start(1) as cluster:
        with driver.application(cluster.spark_conf(), TWO_EXECUTORS) as app:
            answer = app.run(lambda spark: digest(wide_rows(spark, rows, 1)))
            app.run(run_maps, "large", rows, 16, 8)
            server = cluster.describe(cluster.servers[0])
            assert server["put_bytes"] >= 5 * DISK_LIMIT >= 5 * server["disk_bytes"]
            assert sum(segments(s3, prefix).values()) > server["put_bytes"] / 2
            assert app.run(digest_of_view, "large") == answer
            assert app.events().failed_tasks() == []

            app.run(lambda spark: spark.catalog.dropTempView("large"))
            wait_until(
                "the shuffle to go", lambda: app.run(collect_garbage) or not segments(s3, prefix)
            )
        wait_until("the app to go", lambda: not s3.objects(prefix))


def test_replacing_every_server_between_map_and_reduce_reruns_no_map(s3, prefix, start, driver):
    rows = 200_000
    with start(3) as cluster:
        with driver.application(cluster.spark_conf()) as app:
            answer = app.run(lambda spark: digest(wide_rows(spark, rows, 1)))
            app.run(run_maps, "shuffled", rows, 12, 8)
            before = app.events()
            for server in list(cluster.servers):
                cluster.faro("drain", cluster.describe(server)["id"])
                server.stop()
            for _ in range(2):
                cluster.add_server()
            assert app.run(digest_of_view, "shuffled") == answer
            events = app.events().since(before)
            assert events.failed_tasks() == []
            assert all(task.read["Total Records Read"] for task in events.finished_maps())
            assert cluster.total("disk_read_bytes") > rows * 40
        wait_until("the app to go", lambda: not s3.objects(prefix))


def test_data_and_its_deadline_outlast_the_last_server_and_every_master(
    s3, prefix, start, tmp_path
):
    foreign = [f"{prefix}/notes.txt", f"{prefix}/faro/notes.txt", f"{prefix}-other/faro/lease"]
    for key in foreign:
        s3.client.put_object(Bucket=BUCKET, Key=key, Body=b"not Faro's")
    with start(1) as cluster:
        lasting = Pushed(cluster, tmp_path, "lasting", MIB)
        first = cluster.servers[0]
        first_id = cluster.describe(first)["id"]
        cluster.faro("drain", first_id)
        of_lasting = s3.objects(prefix)
        cluster.faro("uncordon", first_id)
        Pushed(cluster, tmp_path, "brief", MIB, "--ttl", "8s")
        cluster.faro("drain", first_id)
        assert s3.objects(prefix).keys() > of_lasting.keys()
        first.stop()
        restart_master(cluster)
        cluster.add_server()

        wait_until("the brief app to go", lambda: s3.objects(prefix) == of_lasting)
        lasting.assert_exact()
        cluster.faro("remove", "--app", "lasting")
        wait_until("the app to go", lambda: s3.objects(prefix).keys() == set(foreign[:2]))
    assert s3.objects(f"{prefix}-other").keys() == {foreign[2]}


def test_a_removed_apps_objects_never_pass_for_those_of_a_new_one(s3, prefix, start, tmp_path):
    with start(1) as cluster:
        Pushed(cluster, tmp_path, "reused", MIB, seed=1)
        server_id = cluster.describe(cluster.servers[0])["id"]
        cluster.faro("drain", server_id)
        cluster.faro("uncordon", server_id)
        s3.fault = lambda request: request.method in ("POST", "DELETE") and "throttle"
        cluster.faro("remove", "--app", "reused")
        with pytest.raises(RuntimeError, match="still being removed from the object store"):
            Pushed(cluster, tmp_path, "reused", MIB, seed=2)
        s3.fault = lambda request: None
        wait_until("the app to go", lambda: not s3.objects(prefix))
        Pushed(cluster, tmp_path, "reused", MIB, seed=2).assert_exact()


def test_others_serve_what_a_dead_server_had_moved_out(s3, prefix, start, tmp_path):
    with start(1) as cluster:
        old = Pushed(cluster, tmp_path, "old", 6 * MIB)
        # A small app would keep its share of memory. This puts all of it on the disk.
        cluster.servers[0].stop()
        cluster.servers[0].start()
        Pushed(cluster, tmp_path, "new", 90 * MIB)
        folder = f"{prefix}/faro/{hashlib.sha256(b'old').hexdigest()[:32]}"
        wait_until(
            "the old app's shuffle and its list of maps",
            lambda: sum(key.endswith("index") for key in s3.objects(folder)) == 2,
        )
        cluster.servers[0].kill()
        cluster.add_server()
        old.assert_exact()


def test_a_server_that_is_cut_off_touches_nothing(s3, prefix, start, driver, tmp_path):
    with start(0) as cluster:
        relays = [Relay(cluster.master.address) for _ in range(2)]
        servers = [
            cluster.add_server(masters=relay.address, env=s3.env(prefix, key_id=f"server-{number}"))
            for number, relay in enumerate(relays)
        ]
        ids = [cluster.describe(server)["id"] for server in servers]
        # The one with the lowest id looks after the bucket.
        cut, other = (0, 1) if ids[0] < ids[1] else (1, 0)
        conf = {**cluster.spark_conf(), "spark.faro.lease": "4s"}
        with driver.application(conf, "local[2]") as app:
            answer = app.run(lambda spark: digest(wide_rows(spark, 50_000, 1)))
            app.run(run_maps, "shuffled", 50_000, 8, 4)
            for server_id in ids:
                cluster.faro("drain", server_id)
            cluster.faro("uncordon", ids[other])

            def changes_by(server):
                own = [request for request in s3.requests if request.key_id == f"server-{server}"]
                return [request for request in own if request.method not in ("GET", "HEAD")]

            def renewals_by(server):
                return sum(request.path.endswith("lease") for request in changes_by(server))

            s3.requests.clear()
            wait_until("it to renew the lease", lambda: renewals_by(cut))
            stored = segments(s3, prefix)
            relays[cut].cut()
            wait_until("the other to take over", lambda: renewals_by(other))
            s3.requests.clear()
            wait_until("more than a lease to pass", lambda: renewals_by(other))
            assert changes_by(cut) == []
            assert segments(s3, prefix) == stored
            servers[cut].kill()
            assert app.run(digest_of_view, "shuffled") == answer
            assert app.events().failed_tasks() == []


def test_objects_stay_while_a_driver_reaches_only_servers(s3, prefix, start, driver):
    with start(1) as cluster:
        relay = Relay(cluster.master.address)
        conf = {**cluster.spark_conf(), "spark.faro.masters": relay.address}
        with driver.application({**conf, "spark.faro.lease": "4s"}, "local[2]") as app:
            app.run(run_maps, "shuffled", 50_000, 8, 4)
            cluster.faro("drain", cluster.describe(cluster.servers[0])["id"])
            stored = segments(s3, prefix)
            relay.cut()
            s3.requests.clear()

            def renewals():
                return sum(request.method == "PUT" for request in s3.requests)

            wait_until("several leases to pass", lambda: renewals() >= 2 or not s3.objects(prefix))
            assert segments(s3, prefix) == stored != {}


def test_data_is_served_and_deleted_beside_a_server_that_cannot_reach_the_store(
    s3, prefix, start, tmp_path
):
    with start(1) as cluster:
        pushed = Pushed(cluster, tmp_path, "reachable", MIB)
        cluster.faro("drain", cluster.describe(cluster.servers[0])["id"])
        cluster.servers[0].stop()
        servers = [cluster.add_server(env=s3.env(prefix, f"server-{number}")) for number in (0, 1)]
        ids = [cluster.describe(server)["id"] for server in servers]
        keeper = f"server-{ids.index(min(ids))}"
        s3.fault = lambda request: request.key_id == keeper and "throttle"
        pushed.assert_exact()
        cluster.faro("remove", "--app", "reachable")
        wait_until("the app to go", lambda: not s3.objects(prefix))


def test_throttling_slows_a_shuffle_and_loses_nothing(s3, start, tmp_path):
    turns = itertools.count()
    with start(1) as cluster:
        s3.fault = lambda request: next(turns) % 3 == 0 and "throttle"
        pushed = Pushed(cluster, tmp_path, "throttled", 90 * MIB)
        cluster.replace(cluster.servers[0])
        pushed.assert_exact()
    assert next(turns) > 20


def test_local_copies_stay_while_uploads_hang_and_a_drain_goes_on_afterwards(
    s3, prefix, start, tmp_path
):
    outage = threading.Event()
    with start(1) as cluster:
        pushed, server = Pushed(cluster, tmp_path, "stuck", 6 * MIB), cluster.servers[0]
        s3.fault = lambda request: request.method == "PUT" and "data" in request.path and outage
        try:
            with pytest.raises(RuntimeError, match="still draining"):
                cluster.faro("drain", "--deadline", "2s", cluster.describe(server)["id"])
            # The server gives up on a request after 30 seconds, and tries again.
            wait_until(
                "a second try", lambda: sum("data" in request.path for request in s3.requests) > 1
            )
            pushed.assert_exact()
            assert cluster.describe(server)["disk_bytes"] > 6 * MIB
        finally:
            s3.fault = lambda request: None
            outage.set()
        cluster.replace(server)
        pushed.assert_exact()


@pytest.mark.parametrize("wrong", ["credential", "bucket"])
def test_a_wrong_credential_or_bucket_stops_the_start_with_one_line(
    s3, prefix, tmp_path, monkeypatch, wrong
):
    env = {**os.environ, **s3.env(prefix), "FARO_LOG_LEVEL": "error"}
    if wrong == "credential":
        monkeypatch.setattr(moto.settings, "INITIAL_NO_AUTH_ACTION_COUNT", 0)
    else:
        env["FARO_OBJECT_STORE"] = "s3://no-such-bucket"
    command = [FARO, "standalone", "--listen", "127.0.0.1:0", "--dir", tmp_path]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=DEADLINE_S)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert {"credential": "credentials are wrong", "bucket": "does not exist"}[wrong] in line
    assert env["AWS_SECRET_ACCESS_KEY"] not in line
