"""A cluster with authentication on and a few apps, and the programs that look at it."""

import os
import random
import secrets
import shutil
import subprocess

import pytest

from faro_harness.cluster import Cluster
from faro_harness.map_files import write_map
from faro_harness.paths import FARO

SETTINGS = """
cluster-secret-file = "cluster.secret"
tenants.analytics = { quota = "2 GiB", app-quota = "1 GiB" }
tenants.'odd "name\\' = { quota = "1m" }
"""


@pytest.fixture(scope="session")
def program():
    """Finds a program that `make` cannot install. Only CI must have them all."""

    def find(name):
        path = shutil.which(name)
        if not path and not os.environ.get("CI"):
            pytest.skip(f"{name} is not installed")
        assert path, f"{name} is not installed"
        return path

    return find


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("operations")
    (folder / "cluster.secret").write_text(secrets.token_hex())
    (folder / "faro.toml").write_text(SETTINGS)
    return folder


@pytest.fixture(scope="session")
def token(folder):
    command = [FARO, "token", "--config", folder / "faro.toml"]
    return subprocess.check_output(command, text=True).strip()


@pytest.fixture(scope="session")
def cluster(folder):
    (folder / "bucket").mkdir()
    env = {
        "FARO_CONFIG": str(folder / "faro.toml"),
        "FARO_OBJECT_STORE": (folder / "bucket").as_uri(),
    }
    with Cluster(folder, servers=3, env=env) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def push(cluster, folder):
    """Pushes twelve maps, each with partitions of these sizes."""

    def push(app, shuffle, sizes):
        files = [
            write_map(folder, map, [random.randbytes(size) for size in sizes]) for map in range(12)
        ]
        cluster.faro("push", "--app", app, "--shuffle", shuffle, *files)

    return push
