"""Executors are disposable: they hold no shuffle data."""

import signal

import pytest

import cases
from faro_harness.driver import ONE_EXECUTOR, SparkError
from faro_harness.gate import Gate
from faro_harness.jobs import digest, digest_of_view, jvm, run_maps, wide_rows
from faro_harness.process import Process, wait_for_end, wait_until


def assert_no_map_runs_again(faro, remove_executors):
    with faro.through_faro() as traffic:
        before = faro.app.events()
        faro.app.run(run_maps, "held", 10_000, 6, 2)
        writers = {task.executor for task in faro.app.events().since(before).finished_maps()}
        remove_executors()
        assert not writers & faro.app.events().live_executors()
        answer = faro.app.run(digest_of_view, "held")
    assert answer == faro.stock_answer(cases.repartitioned, 10_000)
    # The six maps once, and the digest's own two.
    assert len(traffic.events.finished_maps()) == 6 + 2


@pytest.mark.short
def test_killing_every_executor_between_map_and_reduce_reruns_no_map(faro):
    assert_no_map_runs_again(faro, faro.app.kill_executors)
    faro.app.wait_for_executors(2)


def test_decommissioning_an_executor_reruns_no_map(start_faro):
    with start_faro({"spark.decommission.enabled": "true"}, master=ONE_EXECUTOR) as faro:

        def decommission():
            (name,) = faro.app.events().live_executors()
            (executor,) = faro.app.executors()
            executor.send_signal(signal.SIGPWR)
            wait_for_end([executor])
            wait_until("its removal", lambda: name not in faro.app.events().live_executors())
            removal = faro.app.events().of_kind("ExecutorRemoved")[0]
            assert "decommission" in removal["Removed Reason"].lower()

        assert_no_map_runs_again(faro, decommission)


@pytest.mark.short
def test_dynamic_allocation_releases_idle_executors_with_no_shuffle_service(start_faro):
    conf = {
        "spark.dynamicAllocation.enabled": "true",
        "spark.dynamicAllocation.initialExecutors": "1",
        "spark.dynamicAllocation.executorIdleTimeout": "3s",
    }
    with start_faro(conf, master=ONE_EXECUTOR) as faro:
        assert_no_map_runs_again(faro, lambda: faro.app.wait_for_executors(0))


@pytest.mark.short
@pytest.mark.parametrize("shuffle_service", ["true", "false"])
def test_lost_data_excludes_no_node_and_no_executor(start_faro, own_cluster, shuffle_service):
    """YARN ends an application that has excluded as many hosts as the cluster has."""
    conf = {
        "spark.excludeOnFailure.enabled": "true",
        "spark.excludeOnFailure.application.fetchFailure.enabled": "true",
        "spark.shuffle.service.enabled": shuffle_service,
        "spark.shuffle.io.maxRetries": "0",
    }
    with start_faro(conf, cluster=own_cluster) as faro:
        faro.check_recovery_from_a_lost_server()
        assert faro.app.run(excluded_nodes_and_executors) == 0


def excluded_nodes_and_executors(spark):
    health = spark.sparkContext._jsc.sc().taskScheduler().healthTrackerOpt().get()
    return health.excludedNodeList().size() + health.executorIdToExcludedStatus().size()


def test_a_panic_in_native_code_fails_the_task_and_not_the_executor(start_faro):
    # No system has room for such a stack, and the client's runtime panics without its threads.
    conf = {"spark.executorEnv.RUST_MIN_STACK": str(1 << 60)}
    with start_faro(conf, master=ONE_EXECUTOR) as faro:
        with pytest.raises(SparkError, match="FaroException: Faro's client panicked"):
            faro.app.run(cases.rdd_job, "partitionBy", 2)
        assert faro.app.events().of_kind("ExecutorRemoved") == []


def test_after_a_panic_in_the_background_a_tasks_retry_gets_a_new_client(start_faro, own_cluster):
    with start_faro(master="local[1,2]", cluster=own_cluster) as faro:
        faro.app.run(run_maps, "held", 1000, 2, 1)
        logged = len(faro.app.driver.process.output())
        with own_cluster.servers[0].process.frozen():
            answer = faro.app.submit(digest_of_view, "held")
            wait_until("a task to wait", lambda: faro.app.run(cases.a_task_waits_in_faro))
            faro.app.run(lambda spark: jvm(spark).faro.jobs.Clients.stopAsAfterAPanic())
            log = faro.app.driver.process
            wait_until("it to fail", lambda: "client has stopped" in log.output()[logged:])
        assert answer.result() == faro.stock_answer(cases.repartitioned, 1000)
        assert [task.outcome for task in faro.app.events().failed_tasks()] == ["ExceptionFailure"]


def straggling(spark, rows, straggler, copy):
    """Map 0's first try writes wrong rows, and then hangs. Its copy starts at a gate."""
    first_try = f"id < {rows // 2} AND reflect('faro.jobs.Gate', 'attemptNumber') = '0'"
    frame = (
        wide_rows(spark, rows, 2, key=f"if({first_try}, -1 - id, id)")
        .where(straggler.holds(f"key = -{rows // 2}"))
        .where(copy.holds("key = 0"))
    )
    return digest(frame.repartition(4, "key"))


def executor_on_another_host(app, log):
    """Spark speculates only on another host, and a local cluster has one: so add `localhost`."""
    app.wait_for_executors(1)
    (model,) = app.executors()
    command = model.cmdline()
    command[command.index("--hostname") + 1] = "localhost"
    command[command.index("--executor-id") + 1] = "100"
    return Process(command, log, model.environ())


def test_only_the_winner_of_a_speculative_race_is_read(start_faro, tmp_path):
    conf = {
        "spark.speculation": "true",
        "spark.speculation.quantile": "0.5",
        "spark.speculation.multiplier": "1",
        "spark.speculation.efficiency.enabled": "false",
        # Less than a map's output, so the straggler has to send part of it.
        "spark.faro.memory": "16m",
    }
    rows = 600_000
    straggler, copy = Gate(tmp_path / "straggler"), Gate(tmp_path / "copy")
    with start_faro(conf, master=ONE_EXECUTOR) as faro:
        other = executor_on_another_host(faro.app, tmp_path / "executor" / "log")
        try:
            faro.app.wait_for_executors(2)
            with faro.through_faro() as traffic:
                answer = faro.app.submit(straggling, rows, straggler, copy)
                straggler.wait_for_tasks()
                copy.open()
                assert answer.result() == faro.stock_answer(cases.repartitioned, rows)
        finally:
            other.kill()
    assert any(task.speculative for task in traffic.events.finished_maps())
    assert traffic.put > 1.1 * traffic.written_by_tasks, "the straggler sent nothing"
