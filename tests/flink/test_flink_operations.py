"""Setting Flink up, securing it, and what it leaves behind."""

import re
import secrets

import psutil
import pytest
import trustme

from faro_harness.cluster import Cluster
from faro_harness.flink import FLINK_LINE, Flink, FlinkError, plugin_jar, settings_for
from faro_harness.process import DEADLINE_S, wait_until
from flink_cases import (
    FIXED_PARALLELISM,
    LATE_PARALLELISM,
    RESTARTS,
    Stages,
    record_of,
    vertex_of,
    wait_for_verdict,
)

SECURED = """
cluster-secret-file = "cluster.secret"
tls-ca = "ca.pem"
tls-client-ca = "ca.pem"
tls-cert = "identity.pem"
tls-key = "identity.pem"
tenants.analytics = { secret-file = "analytics.secret", app-quota = "20m" }
"""


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"faro.replica": "2"}, "Unknown setting faro.replica: did you mean faro.replicas?"),
        ({"faro.memory": "1g"}, "taskmanager.memory.task.off-heap.size: raise the latter"),
        ({"faro.secretFile": "absent"}, "faro.secretFile: cannot read absent"),
    ],
    ids=["misspelt", "memory", "file"],
)
def test_a_setting_that_cannot_work_stops_the_start(tmp_path, settings, words):
    with (
        pytest.raises(RuntimeError) as failure,
        Flink(tmp_path, settings_for("127.0.0.1:9") | settings),
    ):
        pass
    assert words in str(failure.value)


def test_a_jar_on_the_wrong_line_says_which_one_to_use(tmp_path):
    wrong = plugin_jar("2" if FLINK_LINE == "1.20" else "1.20")
    with (
        pytest.raises(RuntimeError, match=f"use {plugin_jar().name}"),
        Flink(tmp_path, settings_for("127.0.0.1:9"), plugin=wrong),
    ):
        pass


def test_tls_a_tenant_and_its_quota_work_and_the_app_is_found_by_the_jobs_id(
    tmp_path, stock_answer
):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    identity = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
    identity.write_to_path(tmp_path / "identity.pem")
    for name in ("cluster.secret", "analytics.secret"):
        (tmp_path / name).write_text(secrets.token_hex())
    files = {"secretFile": "analytics.secret", "tls.caFile": "ca.pem"}
    files |= dict.fromkeys(["tls.certFile", "tls.keyFile"], "identity.pem")
    settings = {f"faro.{key}": str(tmp_path / name) for key, name in files.items()}
    with Cluster.configured(tmp_path, SECURED) as cluster:
        settings |= {**settings_for(cluster.master.address), "faro.tenant": "analytics"}
        with Flink(tmp_path / "flink", settings, task_managers=1) as flink:
            assert flink.run("keyed", LATE_PARALLELISM) == stock_answer("keyed", LATE_PARALLELISM)
            job = flink.last_job()
            wait_until("the tasks' reports", lambda: record_of(cluster, job)["task_ms"])
            record = record_of(cluster, job)
            assert (record["tenant"], record["name"]) == ("analytics", job["name"])
            assert [finding["kind"] for finding in record["verdict"]] == ["time"]

            with pytest.raises(FlinkError, match="app-quota"):
                flink.run("keyed", {**LATE_PARALLELISM, "recordBytes": 10_000})
            wait_for_verdict(cluster, flink.last_job(), "problem", "refused by the app quota")
            assert record_of(cluster, flink.last_job())["verdict"][0]["kind"] == "quota"


def test_lists_in_yaml_work_and_128_writers_fit_flinks_default_memory(tmp_path):
    with Cluster(tmp_path / "cluster", servers=0) as cluster:
        cluster.add_server("--label", "zone=a", "--label", "disk=ssd")
        settings = {
            **settings_for(cluster.master.address),
            "faro.masters": [cluster.master.address],
            "faro.serverLabels": ["zone=a", "disk=ssd"],
            "taskmanager.numberOfTaskSlots": "8",
        }
        job, stages = (
            {**LATE_PARALLELISM, "maps": 8, "records": 80_000},
            Stages(tmp_path / "stages"),
        )
        stages.hold("map")
        with Flink(tmp_path / "flink", settings, task_managers=1) as flink:
            answer = flink.submit("fanOut", {**job, "folder": stages.folder})
            wait_until("all producers", lambda: len(stages.runs("map")) == 8)
            stages.release("map")
            assert answer.result(DEADLINE_S)[0].startswith(f"{16 * 80_000} records")


def test_an_application_cluster_runs_its_jobs_and_removes_their_data_as_it_ends(
    tmp_path, stock_answer
):
    jobs, stages = ["keyed", "broadcast"], Stages(tmp_path / "stages")
    stages.hold("reduce")
    with Cluster(tmp_path / "cluster", servers=1) as cluster:
        settings = {**settings_for(cluster.master.address), "execution.runtime-mode": "batch"}
        with Flink(tmp_path / "flink", settings, 1, application=[stages.folder, *jobs]) as flink:
            stages.wait_for("reduce")
            assert cluster.shuffles(flink.last_job()["jid"])
            stages.release("reduce")
            wait_until("the cluster to end", lambda: not flink.job_manager.is_running())
        rows = re.findall(r"^row: (.*)", flink.job_manager.output(), re.MULTILINE)
        assert rows == [row for job in jobs for row in stock_answer(job, {})]
        assert cluster.status()["apps"] == []


def test_a_streaming_task_has_the_metrics_that_it_has_without_faro(flink, stock, tmp_path):
    def names_on(cluster):
        stages = Stages(tmp_path / cluster.folder.name)
        stages.hold("reduce")
        settings = {"execution.runtime-mode": "streaming", "maps": 1, "parallelism.default": 1}
        answer = cluster.submit("keyed", {**settings, "folder": stages.folder})
        stages.wait_for("reduce")
        job = cluster.last_job()
        path = f"jobs/{job['jid']}/vertices/{vertex_of(job, 'reduce')['id']}/metrics"
        metrics = wait_until("the metrics", lambda: cluster.rest(path))
        stages.release("reduce")
        answer.result(DEADLINE_S)
        return {it["id"] for it in metrics if "Usage" in it["id"] or "Queue" in it["id"]}

    assert names_on(flink) == names_on(stock) != set()


def test_a_result_is_freed_once_it_has_been_read(both, tmp_path):
    stages = Stages(tmp_path / "stages")
    stages.hold("narrow")
    answer = both.flink.submit(
        "rescale", {**FIXED_PARALLELISM, **RESTARTS, "folder": stages.folder}
    )
    stages.wait_for("narrow")
    job = both.flink.last_job()

    def held():
        return [(it["maps"], it["held"]) for it in record_of(both.cluster, job)["shuffles"]]

    wait_until(
        "only the last result to be held",
        lambda: {maps for maps, is_held in held() if is_held} == {7},
    )
    assert (4, False) in held()
    stages.release("narrow")
    answer.result(DEADLINE_S)
    wait_until("the app to end", lambda: both.cluster.shuffles(job["jid"]) is None)


@pytest.mark.long
def test_a_session_cluster_leaks_nothing_over_a_hundred_jobs(both):
    flink, small = both.flink, {**FIXED_PARALLELISM, "records": 1000}

    def held_after(jobs):
        for _ in range(jobs):
            assert flink.run("keyed", small) == both.stock_answer("keyed", small)
        # Flink answers with the figures of its last poll.
        wait_until("fresh metrics", lambda: flink.metric("apps"))
        wait_until(
            "no app", lambda: flink.metric("apps") == 0 and not both.cluster.status()["apps"]
        )
        assert flink.metric("nativeMemoryBytes") == both.cluster.total("tiles") == 0
        processes = [flink.job_manager, *flink.task_managers]
        files = sum(psutil.Process(process.pid).num_fds() for process in processes)
        return files, [flink.live_objects(process, "faro") for process in processes]

    files, objects = held_after(10)
    later_files, later_objects = held_after(100)
    assert later_files < files + 20
    for before, later in zip(objects, later_objects, strict=True):
        assert {name: count for name, count in (later - before).items() if count >= 50} == {}
