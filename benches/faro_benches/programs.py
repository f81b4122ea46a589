"""One run of each program that moves bytes: `faro bench`, fio and the plain TCP copy."""

import json
import os
import re
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from faro_harness.cluster import Cluster
from faro_harness.paths import ROOT
from faro_harness.process import wait_until

KIB, MIB, GIB = 2**10, 2**20, 2**30
NATIVE = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release" / "faro-benches"

# A shuffle is cold if this much of it comes from the disk. The last slices pushed never leave.
COLD_SHARE = 0.9


def output_of(*command: object) -> Any:
    return json.loads(subprocess.check_output(list(map(str, command))))


def bench(cluster: Cluster, *arguments: object) -> Any:
    return json.loads(cluster.faro("bench", "--json", *arguments))


@dataclass(frozen=True)
class Pushed:
    app: str
    spans: list[list[float]]
    """The seconds at which each map began and ended."""

    @property
    def seconds(self) -> float:
        return max(end for _, end in self.spans) - min(began for began, _ in self.spans)

    @property
    def map_seconds(self) -> list[float]:
        return [end - began for began, end in self.spans]


def push(cluster: Cluster, *arguments: object) -> Pushed:
    """Writes shuffles of an exact shape as a new app, and leaves them on the cluster."""
    app = secrets.token_hex(8)
    names = ("--master", cluster.master.address, "--app", app)
    return Pushed(app, output_of(NATIVE, "push", *names, *arguments)["spans"])


def push_tiny_shuffles(cluster: Cluster, count: int, *arguments: object) -> None:
    push(cluster, "--shuffles", count, "--partitions", 1, "--map-bytes", 200, *arguments)


@contextmanager
def new_cluster(folder: Path, servers: int | None, memory: str) -> Iterator[Cluster]:
    """One whose files go with it."""
    with (
        tempfile.TemporaryDirectory(dir=folder) as own,
        Cluster(Path(own), servers, memory) as cluster,
    ):
        yield cluster


@dataclass(frozen=True)
class Shuffle:
    """Blocks that are compressed already, on a cluster that nothing else uses."""

    cluster: Cluster
    maps: int
    partitions: int
    block_bytes: int
    replicas: int = 1
    cold: bool = False
    """Whether it must be read from the disk, or else all from memory."""

    def __call__(self) -> dict[str, float]:
        run = bench(
            self.cluster,
            *("--maps", self.maps, "--partitions", self.partitions),
            *("--block-size", self.block_bytes, "--replicas", self.replicas),
        )
        from_disk = run["disk_read_bytes"] / run["stored_bytes"]
        if from_disk < COLD_SHARE if self.cold else from_disk > 0:
            sys.exit(f"FAILED: {from_disk:.0%} of {self} was read from the disk")
        # Otherwise deleting would be charged to the next run.
        wait_until("the segments to go", lambda: self.cluster.total("disk_bytes") == 0)
        os.sync()

        peaks = [peak_resident_bytes(server.process.pid) for server in self.cluster.servers]
        peak_bytes = sum(peaks) + run["client_peak_resident_bytes"]
        gib = run["bytes"] / GIB
        figures = {
            "peak MiB": peak_bytes / MIB,
            "peak bytes per byte": peak_bytes / run["bytes"],
            "push and fetch s/GiB": (run["push"]["seconds"] + run["fetch"]["seconds"]) / gib,
            "push s": run["push"]["seconds"],
        }
        for phase in ("push", "fetch"):
            figures[f"{phase} GiB/s"] = run[phase]["bytes_per_second"] / GIB
            for where, cost in run[phase]["cpu_seconds_per_gib"].items():
                figures[f"{phase}, {where} CPU-s/GiB"] = cost
        return figures


def peak_resident_bytes(pid: int) -> int:
    (kib,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) * KIB


def plain_tcp(*options: str) -> dict[str, float]:
    run = output_of(NATIVE, "tcp", *options)
    return {"GiB/s": run["bytes_per_second"] / GIB, "CPU-s/GiB": run["cpu_seconds_per_gib"]}


def fio(folder: Path, size_bytes: int) -> dict[str, float]:
    """Writes a new file from front to back, syncs it, and reads it back."""
    file = folder / "fio.data"
    figures = {}
    for action in ("write", "read"):
        run = output_of(
            *("fio", "--name=baseline", "--output-format=json", f"--filename={file}"),
            *("--ioengine=io_uring", "--direct=1", "--bs=1M", "--iodepth=16", "--end_fsync=1"),
            *(f"--rw={action}", f"--size={size_bytes}"),
        )
        figures[f"{action} GiB/s"] = run["jobs"][0][action]["bw_bytes"] / GIB
    file.unlink()
    os.sync()
    return figures
