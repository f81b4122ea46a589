"""Pushes over links that are distant or narrow, and to a server that is slow."""

from functools import partial
from statistics import median

from faro_benches.programs import MIB, Pushed, new_cluster, push
from faro_benches.relays import detour, detours
from faro_benches.sampling import Series, Setup, Side, warm_up_and_take_turns

ROOMY = "1GiB"
SLOW, SOUND = MIB / 2, 16 * MIB
WIDE_LINK, REPLICAS_LINK, NARROW_LINK = 100 * MIB, 50 * MIB, 5 * MIB
LONG_ROUND_TRIP_MS = 20


def to_servers(setup: Setup, rates: list[float], maps: int, map_bytes: int) -> dict[str, float]:
    with (
        new_cluster(setup.folder, len(rates), ROOMY) as cluster,
        detours(cluster.servers, rates) as via,
    ):
        return {"s": push(cluster, *via, "--maps", maps, "--map-bytes", map_bytes).seconds}


def slow_server(setup: Setup) -> Series:
    sides: dict[str, Side] = {
        "short, one slow": partial(to_servers, setup, [SLOW, 4 * SOUND, 4 * SOUND], 12, 4 * MIB),
        "long, two alone": partial(to_servers, setup, [SOUND, SOUND], 480, MIB),
        "long, one slow": partial(to_servers, setup, [SLOW, SOUND, SOUND], 480, MIB),
    }
    return warm_up_and_take_turns(sides, setup.runs)


def over_link(
    setup: Setup, servers: int, round_trip_ms: float, rate: float, *arguments: object
) -> Pushed:
    """The client has one link to all servers, and those reach each other directly."""
    with (
        new_cluster(setup.folder, servers, ROOMY) as cluster,
        detour(cluster.servers, round_trip_ms, rate) as via,
    ):
        return push(cluster, *via, *arguments)


def distance(setup: Setup) -> Series:
    def small_map() -> dict[str, float]:
        shape = ("--warm", "--maps", 20, "--map-bytes", 100_000, "--tasks", 1)
        seconds = over_link(setup, 1, LONG_ROUND_TRIP_MS, float("inf"), *shape).map_seconds
        return {"round trips": median(seconds) * 1000 / LONG_ROUND_TRIP_MS}

    def large_map(round_trip_ms: int) -> dict[str, float]:
        pushed = over_link(setup, 1, round_trip_ms, WIDE_LINK, "--warm", "--map-bytes", 48 * MIB)
        return {"share of link": 48 * MIB / WIDE_LINK / pushed.seconds}

    def beside(trickles: int) -> dict[str, float]:
        shape = ("--warm", "--maps", 24, "--map-bytes", 16 * MIB, "--trickles", trickles)
        return {"MiB/s": 24 * 16 / over_link(setup, 1, 10, float("inf"), *shape).seconds}

    def replicas(count: int) -> dict[str, float]:
        shape = ("--maps", 24, "--map-bytes", 4 * MIB, "--replicas", count)
        return {"s": over_link(setup, 3, 2, REPLICAS_LINK, *shape).seconds}

    def congested() -> dict[str, float]:
        shape = ("--maps", 8, "--map-bytes", 6 * MIB, "--tasks", 8)
        seconds = over_link(setup, 3, 2, NARROW_LINK, *shape).seconds
        return {"share of link": 48 * MIB / NARROW_LINK / seconds}

    sides: dict[str, Side] = {
        "100 KB": small_map,
        "48 MiB at 2 ms": partial(large_map, 2),
        "48 MiB at 10 ms": partial(large_map, 10),
        "alone": partial(beside, 0),
        "beside trickles": partial(beside, 64),
        "one replica": partial(replicas, 1),
        "two replicas": partial(replicas, 2),
        "eight tasks": congested,
    }
    return warm_up_and_take_turns(sides, setup.runs)
