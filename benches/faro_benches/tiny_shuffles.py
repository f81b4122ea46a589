"""What the tiny shuffles that a streaming job leaves cost a later push, and a planned stop.

Every run has a new server, since a run may change where the tiny shuffles are kept.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from faro_benches.programs import NATIVE, bench, output_of
from faro_benches.sampling import Series, Setup, Side, warm_up_and_take_turns
from faro_harness.cluster import Cluster
from faro_harness.process import wait_until

BUDGET = "128MiB"
PUSH_MIB = 160


@contextmanager
def new_cluster(setup: Setup) -> Iterator[Cluster]:
    with (
        tempfile.TemporaryDirectory(dir=setup.folder) as folder,
        Cluster(Path(folder), memory=BUDGET) as cluster,
    ):
        yield cluster


def write(cluster: Cluster, shuffles: int, push_mib: int = 0) -> float:
    arguments = ("--master", cluster.master.address, "--shuffles", shuffles, "--push-mib", push_mib)
    return float(output_of(NATIVE, "tiny", *arguments)["push_seconds"])


def push(setup: Setup, shuffles: int) -> dict[str, float]:
    with new_cluster(setup) as cluster:
        # The first touch of the server's memory is slow, and would hide a difference.
        bench(cluster, "--maps", 16)
        wait_until("the segments to go", lambda: cluster.total("disk_bytes") == 0)
        os.sync()
        seconds = write(cluster, shuffles, PUSH_MIB)
        indexes = [path for path in cluster.servers[0].files() if path.suffix == ".index"]
        return {"push s": seconds, "segments": len(indexes)}


def stop(setup: Setup, shuffles: int) -> dict[str, float]:
    with new_cluster(setup) as cluster:
        write(cluster, shuffles)
        cluster.servers[0].stop()
        return {"files": len(cluster.servers[0].files())}


def measure(setup: Setup) -> Series:
    sides: dict[str, Side] = {
        "alone": lambda: push(setup, 0),
        "after 10,000": lambda: push(setup, 10_000),
        "stop with one": lambda: stop(setup, 1),
        "stop with 3,000": lambda: stop(setup, 3_000),
    }
    return warm_up_and_take_turns(sides, setup.runs)
