"""One warm driver runs every scenario, each as an application on a cluster of its own."""

import contextlib

import pytest

from faro_harness.cluster import Cluster
from faro_harness.driver import Driver
from faro_harness.process import wait_until
from scenario import SETTINGS

HELD = ("tiles", "memory_stored_bytes", "memory_work_bytes", "segments", "disk_bytes")


@pytest.fixture(scope="session")
def driver(tmp_path_factory):
    with Driver.with_faro(tmp_path_factory.mktemp("driver")) as driver:
        yield driver


@pytest.fixture
def start(driver, tmp_path):
    """Starts a cluster and an application on it. By default, tasks run one at a time, in order.

    Whatever befell them, the servers must hold nothing once the application has stopped.
    """
    with contextlib.ExitStack() as running:

        def start(servers, conf=None, master="local[1,4]", toml=""):
            cluster = running.enter_context(Cluster.configured(tmp_path, toml, servers))
            running.callback(wait_until, "idle servers", lambda: cluster.total(*HELD) == 0)
            settings = {**cluster.spark_conf(), **SETTINGS, **(conf or {})}
            settings = {key: value for key, value in settings.items() if value is not None}
            return cluster, running.enter_context(driver.application(settings, master))

        yield start
