"""TaskManagers, servers and JobManagers are killed in mid-job."""

import socket

import pytest

from faro_harness.cluster import Cluster
from faro_harness.flink import Flink, FlinkError, settings_for
from faro_harness.process import DEADLINE_S, wait_until
from flink_cases import (
    LATE_PARALLELISM,
    RESTARTS,
    SMALL_TASKS,
    Stages,
    record_of,
    restarts_of,
    wait_for_verdict,
)

MAPS = 12
JOB = {**LATE_PARALLELISM, "maps": MAPS}
QUICK_RETRIES = {"faro.retries": "1", "faro.retryWait": "1s"}


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("servers"), servers=3) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def fragile(tmp_path_factory, servers):
    """Each test leaves it, and its servers, as it found them."""
    settings = {**settings_for(servers.master.address), **SMALL_TASKS, **QUICK_RETRIES}
    with Flink(tmp_path_factory.mktemp("fragile"), settings) as flink:
        yield flink


@pytest.fixture
def stages(tmp_path):
    return Stages(tmp_path / "stages")


def held_before_reading(flink, stages, job, settings):
    stages.hold("reduce")
    answer = flink.submit(job, {**JOB, **settings, "folder": stages.folder})
    stages.wait_for("reduce")
    return answer


def fullest(cluster):
    """Writers avoid a server for a while after an earlier test has killed it."""
    return max(cluster.servers, key=lambda server: cluster.describe(server)["tiles"])


def test_lost_task_managers_rerun_no_finished_producer(fragile, stages, stock_answer):
    answer = held_before_reading(fragile, stages, "keyed", RESTARTS)
    assert fragile.local_shuffle_files() == []
    for process in fragile.task_managers:
        process.kill()
    stages.release("reduce")
    fragile.start_task_manager()
    fragile.start_task_manager()
    assert answer.result(DEADLINE_S) == stock_answer("keyed", JOB)
    assert stages.runs("map") == dict.fromkeys(range(MAPS), 1)
    assert max(stages.runs("reduce").values()) > 1
    fragile.wait_for_task_managers()


def test_a_lost_server_costs_its_share_of_two_results_in_one_restart(
    fragile, servers, stages, stock_answer
):
    answer = held_before_reading(fragile, stages, "twoInputs", RESTARTS)
    victim = servers.servers[0]
    victim.kill()
    stages.release("reduce")
    assert answer.result(DEADLINE_S) == stock_answer("twoInputs", JOB)
    job = fragile.last_job()
    victim.start()
    servers.wait_until_up(victim)
    assert restarts_of(fragile, job) == 1
    for stage in ("left", "right"):
        assert sorted(stages.runs(stage).values()) == [1] * (MAPS * 2 // 3) + [2] * (MAPS // 3)
    lost = f"{victim.address} lost 4 maps of shuffle 0 and 4 maps of shuffle 1"
    wait_for_verdict(servers, job, "problem", lost)


def test_a_lost_server_costs_each_branch_of_a_job_only_its_share(
    fragile, servers, stages, stock_answer
):
    backoff = {"restart-strategy.type": "exponential-delay"}
    answer = held_before_reading(fragile, stages, "branches", backoff)
    wait_until("all readers", lambda: stages.runs("reduce")[0] == 3)
    victim = fullest(servers)
    victim.kill()
    stages.release("reduce")
    assert answer.result(DEADLINE_S) == stock_answer("branches", JOB)
    victim.start()
    servers.wait_until_up(victim)
    assert restarts_of(fragile, fragile.last_job()) <= 3
    runs = [count for at in range(3) for count in stages.runs(f"map{at}").values()]
    assert set(runs) == {1, 2}


def test_a_job_waits_for_masters_that_are_away_at_its_start(fragile, servers, stock_answer):
    servers.master.kill()
    failures = fragile.job_manager.output().count("tries again")
    answer = fragile.submit("keyed", JOB)
    wait_until(
        "a failed try",
        lambda: answer.done() or fragile.job_manager.output().count("tries again") > failures,
    )
    servers.master.start()
    assert answer.result(DEADLINE_S) == stock_answer("keyed", JOB)
    for server in servers.servers:
        servers.wait_until_up(server)


def test_a_server_that_restarts_as_planned_costs_nothing(fragile, servers, stages, stock_answer):
    answer = held_before_reading(fragile, stages, "keyed", {})
    servers.servers[1].stop()
    stages.release("reduce")
    servers.servers[1].start()
    assert answer.result(DEADLINE_S) == stock_answer("keyed", JOB)
    servers.wait_until_up(servers.servers[1])


def test_a_job_with_no_restart_strategy_is_warned_and_fails_loudly(fragile, servers, stages):
    def warnings_about(job):
        return fragile.job_manager.output().count(f"{job['jid']} has no restart strategy")

    fragile.run("keyed", {**JOB, **RESTARTS})
    assert warnings_about(fragile.last_job()) == 0
    answer = held_before_reading(fragile, stages, "keyed", {})
    assert warnings_about(fragile.last_job()) == 1
    victim = fullest(servers)
    victim.kill()
    stages.release("reduce")
    with pytest.raises(FlinkError, match=f"Faro cannot give the result .*{victim.address}"):
        answer.result(DEADLINE_S)
    victim.start()
    servers.wait_until_up(victim)


def test_a_job_that_waits_for_a_frozen_server_can_be_cancelled(fragile, servers, stages):
    answer = held_before_reading(fragile, stages, "keyed", RESTARTS)
    job = fragile.last_job()
    with fullest(servers).process.frozen(), servers.master.process.frozen():
        stages.release("reduce")
        wait_until("a reader to fetch", fragile.is_in_native_code)
        fragile.rest(f"jobs/{job['jid']}", "PATCH")
        with pytest.raises(FlinkError):
            answer.result(DEADLINE_S)
        wait_until("the end", lambda: fragile.last_job()["state"] == "CANCELED")
    assert all(process.is_running() for process in fragile.task_managers[-2:])
    wait_until("the data to go", lambda: servers.shuffles(job["jid"]) is None)


def test_with_two_replicas_a_lost_server_costs_nothing(tmp_path, stages, stock_answer):
    with Cluster(tmp_path / "cluster", servers=3) as cluster:
        settings = {**settings_for(cluster.master.address), "faro.replicas": "2"}
        with Flink(tmp_path / "flink", settings, task_managers=1) as flink:
            answer = held_before_reading(flink, stages, "keyed", {})
            cluster.servers[0].kill()
            stages.release("reduce")
            assert answer.result(DEADLINE_S) == stock_answer("keyed", JOB)


@pytest.mark.long
def test_a_job_manager_that_fails_over_starts_a_new_app(tmp_path, servers, stages, stock_answer):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    settings = {
        **settings_for(servers.master.address),
        "faro.lease": "5s",
        "high-availability.type": "zookeeper",
        "high-availability.storageDir": (tmp_path / "ha").as_uri(),
        "high-availability.zookeeper.quorum": f"127.0.0.1:{port}",
        "high-availability.zookeeper.client.session-timeout": "5s",
    }
    flink = Flink(tmp_path / "flink", settings, task_managers=1)
    flink.start_zookeeper(port)
    with flink:
        answer = held_before_reading(flink, stages, "keyed", RESTARTS)
        job = flink.last_job()
        first = record_of(servers, job)["id"]
        flink.job_manager.kill()
        stages.release("reduce")
        flink.start_job_manager()
        assert answer.result(DEADLINE_S) == stock_answer("keyed", JOB)
    assert stages.runs("map") == dict.fromkeys(range(MAPS), 2)
    assert [run["id"] for run in record_of(servers, job)["other_runs"]] == [first]
    wait_until("the old app's lease to end", lambda: servers.shuffles(job["jid"]) is None)
