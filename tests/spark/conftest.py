"""The processes that the tests share. JVMs are slow to start, so there are only three drivers."""

import contextlib
import functools

import pytest

from differential import SQL_SETTINGS, Differential
from faro_harness.cluster import Cluster
from faro_harness.driver import TWO_EXECUTORS, Driver
from native_memory import NativeMemory


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Two servers with the least memory allowed, so that larger shuffles reach their disks."""
    with Cluster(tmp_path_factory.mktemp("cluster"), servers=2, memory="32MiB") as cluster:
        yield cluster


@pytest.fixture
def own_cluster(tmp_path):
    """An empty cluster, for a test that disturbs it or looks at its files."""
    with Cluster(tmp_path / "cluster", servers=1, memory="128MiB") as cluster:
        yield cluster


@pytest.fixture(scope="session")
def stock(tmp_path_factory):
    """An application on Spark's own shuffle. It never deletes a shuffle file."""
    conf = {**SQL_SETTINGS, "spark.cleaner.referenceTracking": "false"}
    with Driver(tmp_path_factory.mktemp("stock")) as driver:
        yield driver.start_application(conf, master="local[2]")


@pytest.fixture(scope="session")
def stock_answer(stock):
    return functools.cache(stock.run)


@pytest.fixture(scope="session")
def driver(tmp_path_factory):
    """Runs the applications that need settings of their own, one at a time."""
    with Driver.with_faro(tmp_path_factory.mktemp("driver")) as driver:
        yield driver


@pytest.fixture(scope="session")
def start_faro(request, tmp_path_factory, cluster, stock_answer):
    """Starts an application on Faro: by default in local mode, which is far cheaper."""

    @contextlib.contextmanager
    def start(conf=None, master="local[2]", cluster=cluster, driver=None):
        memory = NativeMemory(tmp_path_factory.mktemp("metrics"))
        settings = {**cluster.spark_conf(), **SQL_SETTINGS, **memory.spark_conf(), **(conf or {})}
        with (driver or request.getfixturevalue("driver")).application(settings, master) as app:
            yield Differential(app, cluster, memory, stock_answer)

    return start


@pytest.fixture(scope="session")
def faro(tmp_path_factory, start_faro):
    """The application that most tests share: Faro's defaults, on two executor processes."""
    with (
        Driver.with_faro(tmp_path_factory.mktemp("faro")) as driver,
        start_faro(master=TWO_EXECUTORS, driver=driver) as faro,
    ):
        faro.app.wait_for_executors(2)
        yield faro
