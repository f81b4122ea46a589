"""What the tiny shuffles that a streaming job leaves cost a later push, and a planned stop.

Every run has a new server, since a run may change where the tiny shuffles are kept.
"""

import os

from faro_benches.programs import MIB, bench, new_cluster, push, push_tiny_shuffles
from faro_benches.sampling import Series, Setup, Side, warm_up_and_take_turns
from faro_harness.process import wait_until

BUDGET = "128MiB"


def push_after(setup: Setup, shuffles: int) -> dict[str, float]:
    with new_cluster(setup.folder, None, BUDGET) as cluster:
        # The first touch of the server's memory is slow, and would hide a difference.
        bench(cluster, "--maps", 16)
        wait_until("the segments to go", lambda: cluster.total("disk_bytes") == 0)
        os.sync()
        push_tiny_shuffles(cluster, shuffles)
        seconds = push(cluster, "--maps", 160, "--map-bytes", MIB).seconds
        indexes = [path for path in cluster.servers[0].files() if path.suffix == ".index"]
        return {"push s": seconds, "segments": len(indexes)}


def stop(setup: Setup, shuffles: int) -> dict[str, float]:
    with new_cluster(setup.folder, None, BUDGET) as cluster:
        push_tiny_shuffles(cluster, shuffles)
        cluster.servers[0].stop()
        return {"files": len(cluster.servers[0].files())}


def measure(setup: Setup) -> Series:
    sides: dict[str, Side] = {
        "alone": lambda: push_after(setup, 0),
        "after 10,000": lambda: push_after(setup, 10_000),
        "stop with one": lambda: stop(setup, 1),
        "stop with 3,000": lambda: stop(setup, 3_000),
    }
    return warm_up_and_take_turns(sides, setup.runs)
