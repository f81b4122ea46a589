"""Requests to an object store for each GiB. They are the same on every provider."""

from typing import Any

from faro_benches.programs import GIB, MIB, bench
from faro_benches.sampling import Series, Setup, Side, take_turns
from faro_harness.cluster import Cluster

MAPS = 384
MAP_BYTES = 16 * MIB


def count_requests(cluster: Cluster, partitions: int) -> dict[str, float]:
    """Each byte that is uploaded is read back once, so one amount divides both counts."""

    def counters() -> Any:
        return cluster.describe(cluster.servers[0])["object_store"]

    before = counters()
    shape = ("--maps", MAPS, "--partitions", partitions, "--block-size", MAP_BYTES // partitions)
    run = bench(cluster, *shape)
    after = counters()
    uploaded, writes, reads = (after[n] - before[n] for n in ("uploaded_bytes", "writes", "reads"))
    return {
        "share uploaded": uploaded / run["stored_bytes"],
        "writes/GiB": writes / uploaded * GIB,
        "reads/GiB": reads / uploaded * GIB,
    }


def measure(setup: Setup) -> Series:
    bucket = setup.folder / "bucket"
    bucket.mkdir()
    env = {"FARO_OBJECT_STORE": bucket.as_uri(), "FARO_DISK_LIMIT": "1GiB"}
    with Cluster(setup.folder, memory="1GiB", env=env) as cluster:
        sides: dict[str, Side] = {
            "200 partitions": lambda: count_requests(cluster, 200),
            "10,000 partitions": lambda: count_requests(cluster, 10_000),
        }
        return take_turns(sides, setup.runs)
