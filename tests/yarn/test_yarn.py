"""Spark on a real YARN, with no auxiliary service, against a cluster with authentication."""

import contextlib
import os
import secrets

import pytest

from faro_harness.cluster import Cluster
from faro_harness.driver import executors_under
from faro_harness.jobs import digest, digest_of_view, run_maps, wide_rows
from faro_harness.process import kill_all, wait_until
from yarn import Yarn, YarnDriver

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="a network namespace needs root")

SETTINGS = """
cluster-secret-file = "cluster.secret"
tenants.analytics.secret-file = "analytics.secret"
"""
ROWS, MAPS = 20_000, 6


@pytest.fixture(scope="module")
def yarn(tmp_path_factory):
    with contextlib.ExitStack() as running:
        yield Yarn(tmp_path_factory.mktemp("yarn"), running)


@pytest.fixture
def cluster(yarn, tmp_path):
    for name in ("cluster", "analytics"):
        (tmp_path / f"{name}.secret").write_text(secrets.token_hex())
    with Cluster.configured(tmp_path, SETTINGS) as cluster:
        yield cluster


def start(driver, cluster, conf):
    settings = {
        **cluster.spark_conf(),
        "spark.faro.tenant": "analytics",
        "spark.executor.instances": "1",
        "spark.authenticate": "true",
    }
    return driver.start_application(settings | conf, master="yarn")


def unshuffled(spark, rows):
    return digest(wide_rows(spark, rows, 1))


@pytest.mark.parametrize("mode", ["client", "cluster"])
def test_killed_and_released_executors_rerun_no_map(yarn, cluster, tmp_path, mode):
    dynamic = {
        "spark.dynamicAllocation.enabled": "true",
        "spark.dynamicAllocation.maxExecutors": "1",
        "spark.dynamicAllocation.executorIdleTimeout": "5s",
    }
    with YarnDriver(tmp_path / "driver", yarn, mode, tmp_path / "analytics.secret") as driver:
        app = start(driver, cluster, dynamic)
        answer = app.run(unshuffled, ROWS)
        app.run(run_maps, "held", ROWS, MAPS, 2)
        before = app.events()
        assert [it["id"].partition("/")[0] for it in cluster.status()["apps"]] == ["analytics"]

        doomed = executors_under(yarn.node)
        assert doomed
        kill_all(doomed)
        wait_until(
            "its removal", lambda: not before.live_executors() & app.events().live_executors()
        )
        assert app.run(digest_of_view, "held") == answer
        app.wait_for_executors(0)
        assert app.run(digest_of_view, "held") == answer
        assert len(app.events().since(before).finished_maps()) == 2 + 2, "more than the digests'"
        app.stop()
        wait_until("the app to go", lambda: cluster.status()["apps"] == [])


def test_a_retried_driver_is_a_new_app_and_the_old_ones_data_goes(yarn, cluster, tmp_path):
    def drivers():
        main = "org.apache.spark.deploy.yarn.ApplicationMaster"
        return [it for it in yarn.node.descendants() if main in it.cmdline()]

    conf = {"spark.faro.lease": "10s"}
    with YarnDriver(tmp_path / "driver", yarn, "cluster", tmp_path / "analytics.secret") as driver:
        first = start(driver, cluster, conf)
        first.run(run_maps, "held", ROWS, MAPS, 2)
        (old,) = [it["id"] for it in cluster.status()["apps"]]
        kill_all(drivers())

        # The same shuffle, maps and attempts, with other rows.
        driver.attempt = 2
        second = start(driver, cluster, conf)
        second.run(run_maps, "held", ROWS + 7, MAPS, 2)
        assert second.id == first.id
        assert second.run(digest_of_view, "held") == second.run(unshuffled, ROWS + 7)
        wait_until("the old app to go", lambda: old not in str(cluster.status()["apps"]))
        assert 0 in cluster.shuffles(second.id)
        second.stop()
