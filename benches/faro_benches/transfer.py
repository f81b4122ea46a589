"""Push and fetch against what the network and the disk can do, and with a second replica."""

from faro_benches.programs import KIB, MIB, Shuffle, fio, plain_tcp
from faro_benches.sampling import Series, Setup, Side, warm_up_and_take_turns
from faro_harness.cluster import Cluster

# Room for a shuffle of 1 GiB below the mark at which eviction begins.
ROOMY = "2GiB"
TIGHT_BYTES = 128 * MIB


def in_memory(setup: Setup) -> Series:
    with Cluster(setup.folder, memory=ROOMY) as cluster:
        sides: dict[str, Side] = {
            "64 KiB": Shuffle(cluster, 128, 128, 64 * KIB),
            "TCP": plain_tcp,
            "1 MiB": Shuffle(cluster, 32, 32, MIB),
            # A server keeps the bytes, so these are the baselines of the targets.
            "TCP to memory": lambda: plain_tcp("--receive-buffers=128"),
            "TCP from memory": lambda: plain_tcp("--send-buffers=128"),
        }
        return warm_up_and_take_turns(sides, setup.runs)


def on_disk(setup: Setup) -> Series:
    """Both shuffles are ten times the budget."""
    with Cluster(setup.folder, memory=str(TIGHT_BYTES)) as cluster:
        sides: dict[str, Side] = {
            "TCP": plain_tcp,
            "fio": lambda: fio(setup.folder, 10 * TIGHT_BYTES),
            "64 KiB": Shuffle(cluster, 160, 128, 64 * KIB, cold=True),
            "1 KiB": Shuffle(cluster, 1280, 1024, KIB, cold=True),
        }
        return warm_up_and_take_turns(sides, setup.runs)


def replicas(setup: Setup) -> Series:
    with Cluster(setup.folder, servers=2, memory=ROOMY) as cluster:
        sides = {
            "one replica": Shuffle(cluster, 128, 128, 64 * KIB),
            "two replicas": Shuffle(cluster, 128, 128, 64 * KIB, replicas=2),
        }
        return warm_up_and_take_turns(sides, setup.runs)
