"""What it costs when servers are drained, cordoned, taken away or added, or differ in size."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import psutil

from faro_benches.programs import MIB, new_cluster, push, push_tiny_shuffles
from faro_benches.relays import detour, relay, reserve_address, silence
from faro_benches.sampling import Series, Setup, Side, take_turns
from faro_harness.cluster import Cluster
from faro_harness.process import wait_until

ROOMY = "1GiB"
TILES = 2000
WINDOW_S = 5


def add_distant_servers(
    cluster: Cluster, links: ExitStack, count: int, rate: float = float("inf")
) -> None:
    """Everybody reaches each at a round trip of 2 ms."""
    for _ in range(count):
        listen, advertise = reserve_address(links), reserve_address(links)
        links.enter_context(relay(cluster.master.folder / advertise, {listen: advertise}, 2, rate))
        cluster.add_server(listen=listen, advertise=advertise)


def drain(setup: Setup, *shape: object) -> dict[str, float]:
    with new_cluster(setup.folder, 1, ROOMY) as cluster, ExitStack() as links:
        push(cluster, "--partitions", 1, "--map-bytes", 2000, *shape)
        add_distant_servers(cluster, links, 1)
        # A master is trusted to know all holders only once it has run for a few heartbeats.
        time.sleep(WINDOW_S)
        name, began = cluster.describe(cluster.servers[0])["id"], time.monotonic()
        cluster.faro("drain", name)
        return {"s": time.monotonic() - began}


def cordon(setup: Setup) -> dict[str, float]:
    """The processor time of the master and all servers, beyond that of as long a time at rest."""
    with new_cluster(setup.folder, 3, ROOMY) as cluster:
        push_tiny_shuffles(cluster, TILES, "--replicas", 2)
        name = cluster.describe(cluster.add_server())["id"]
        nodes = [psutil.Process(node.process.pid) for node in (cluster.master, *cluster.servers)]

        def after_window() -> float:
            time.sleep(WINDOW_S)
            return float(sum(sum(node.cpu_times()[:2]) for node in nodes))

        settled, rested = after_window(), after_window()
        cluster.faro("cordon", name)
        return {"CPU-s": after_window() - rested - (rested - settled)}


def silent_host(setup: Setup) -> dict[str, float]:
    """A shuffle of 30 seconds, whose plan goes on naming a server that is drained and gone."""
    with (
        new_cluster(setup.folder, 3, ROOMY) as cluster,
        detour(cluster.servers[1:], 2, 8 * MIB) as via,
        ThreadPoolExecutor() as pool,
    ):
        leaving = cluster.servers[0]
        pushing = pool.submit(push, cluster, *via, "--maps", 2000, "--map-bytes", MIB // 8)
        wait_until("the push to begin", lambda: cluster.describe(leaving)["put_bytes"])
        cluster.faro("drain", cluster.describe(leaving)["id"])
        leaving.stop()
        with silence(leaving.address):
            return {"longest map s": max(pushing.result().map_seconds)}


def join(setup: Setup) -> dict[str, float]:
    """Two saturated servers get two more. Compares the 5 s before with those from 5 s after."""
    with (
        new_cluster(setup.folder, 0, ROOMY) as cluster,
        ExitStack() as links,
        ThreadPoolExecutor() as pool,
    ):

        def rate_over_window() -> float:
            began, before = time.monotonic(), cluster.total("put_bytes")
            time.sleep(WINDOW_S)
            return (cluster.total("put_bytes") - before) / MIB / (time.monotonic() - began)

        add_distant_servers(cluster, links, 2, 8 * MIB)
        pushing = pool.submit(push, cluster, "--maps", 520, "--map-bytes", MIB, "--tasks", 16)
        wait_until("the push to begin", lambda: cluster.total("put_bytes"))
        before = rate_over_window()
        add_distant_servers(cluster, links, 2, 8 * MIB)
        time.sleep(WINDOW_S)
        after = rate_over_window()
        pushing.result()
        return {"before MiB/s": before, "after MiB/s": after}


def unequal_disks(setup: Setup) -> dict[str, float]:
    limits = [256 * MIB, 256 * MIB, 1024 * MIB]
    with new_cluster(setup.folder, 0, "64MiB") as cluster:
        servers = [cluster.add_server("--disk-limit", str(limit)) for limit in limits]
        push(cluster, "--maps", 1100, "--map-bytes", MIB)
        used = [cluster.describe(server)["disk_bytes"] for server in servers]
        points = [100 * size / limit for size, limit in zip(used, limits, strict=True)]
        return {"points apart": max(points) - min(points)}


def measure(setup: Setup) -> Series:
    sides: dict[str, Side] = {
        "drain of one tile": partial(drain, setup, "--maps", TILES),
        "drain of 2,000 tiles": partial(drain, setup, "--shuffles", TILES),
        "cordon": partial(cordon, setup),
        "silent host": partial(silent_host, setup),
        "join": partial(join, setup),
        "unequal disks": partial(unequal_disks, setup),
    }
    return take_turns(sides, setup.runs)
