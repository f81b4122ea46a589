"""What a byte and a block cost when a shuffle is far larger or wider."""

import contextlib
from collections.abc import Mapping

from faro_benches.programs import KIB, Shuffle
from faro_benches.sampling import Series, Setup, take_turns, warm_up_and_take_turns
from faro_benches.transfer import ROOMY, TIGHT_BYTES
from faro_harness.cluster import Cluster


def data(setup: Setup) -> Series:
    """10 and 100 times the budget."""
    grids = {"base": (160, 128), "10 x data": (1600, 128)}
    return _compare(setup, grids, 64 * KIB, cold=True)


def blocks(setup: Setup) -> Series:
    """Blocks so small that their number decides the cost, in memory."""
    grids = {"base": (600, 600), "10 x maps": (6000, 600), "10 x partitions": (600, 6000)}
    return _compare(setup, grids, 256, cold=False)


def wide_and_cold(setup: Setup) -> Series:
    """100 times the budget, in few partitions and in very many. Most maps have 128 MiB."""
    shapes = {"200": (100, 200), "100,000": (100, 100_000), "100,000, small maps": (800, 100_000)}
    with Cluster(setup.folder, memory=str(TIGHT_BYTES)) as cluster:
        sides = {
            name: Shuffle(cluster, maps, count, 100 * TIGHT_BYTES // (maps * count), cold=True)
            for name, (maps, count) in shapes.items()
        }
        return take_turns(sides, setup.runs)


def _compare(
    setup: Setup, grids: Mapping[str, tuple[int, int]], block_bytes: int, cold: bool
) -> Series:
    """Each shuffle has a server of its own, whose peak memory is therefore that shuffle's."""
    memory = str(TIGHT_BYTES) if cold else ROOMY
    with contextlib.ExitStack() as stack:
        sides = {}
        for name, (maps, partitions) in grids.items():
            cluster = stack.enter_context(Cluster(setup.folder / name, memory=memory))
            sides[name] = Shuffle(cluster, maps, partitions, block_bytes, cold=cold)
        return warm_up_and_take_turns(sides, setup.runs)
