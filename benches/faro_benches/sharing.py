"""What a shared cluster costs: a small job beside another tenant's flood, and TLS."""

import os
import secrets
import subprocess
from statistics import median

import trustme

from faro_benches.programs import KIB, MIB, Shuffle, bench
from faro_benches.sampling import Series, Setup, Side, warm_up_and_take_turns
from faro_benches.transfer import ROOMY
from faro_harness.cluster import Cluster
from faro_harness.paths import FARO
from faro_harness.process import wait_until

SMALL_JOB = ("--maps", 32, "--partitions", 64, "--compressibility", 50, "--concurrency", 2)
FLOOD = ("--maps", 1_000_000, "--concurrency", 32)
BUDGET_BYTES = 512 * MIB


def small_job(cluster: Cluster) -> dict[str, float]:
    runs = [bench(cluster, "--tenant", "small", *SMALL_JOB) for _ in range(3)]
    return {"s": median(run["push"]["seconds"] + run["fetch"]["seconds"] for run in runs)}


def beside_flood(cluster: Cluster, niceness: int) -> dict[str, float]:
    """The flood has filled the memory, and is spilling, before the small job starts."""
    command = ("nice", f"-n{niceness}", FARO, "bench", "--masters", cluster.master.address)
    evicted = cluster.total("evicted_bytes")
    arguments = map(str, (*command, "--tenant", "flood", *FLOOD))
    with subprocess.Popen(list(arguments), stderr=subprocess.DEVNULL) as flood:
        try:
            wait_until("a spill", lambda: cluster.total("evicted_bytes") > evicted + BUDGET_BYTES)
            figures = small_job(cluster)
            assert flood.poll() is None, "the flood has ended"
        finally:
            flood.terminate()
    wait_until("the segments to go", lambda: cluster.total("disk_bytes") == 0)
    os.sync()
    return figures


def neighbours(setup: Setup) -> Series:
    """A real flood's tasks have hosts of their own. The lowest priority stands in for that."""
    (setup.folder / "faro.toml").write_text("[tenants.small]\n[tenants.flood]\n")
    env = {"FARO_CONFIG": str(setup.folder / "faro.toml")}
    with Cluster(setup.folder, memory=str(BUDGET_BYTES), env=env) as cluster:
        sides: dict[str, Side] = {
            "idle": lambda: small_job(cluster),
            "flood": lambda: beside_flood(cluster, niceness=0),
            "flood from a yielding client": lambda: beside_flood(cluster, niceness=19),
        }
        return warm_up_and_take_turns(sides, setup.runs)


def tls(setup: Setup) -> Series:
    authority, folder = trustme.CA(), setup.folder
    authority.cert_pem.write_to_path(folder / "ca.pem")
    identity = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
    identity.write_to_path(folder / "identity.pem")
    (folder / "secret").write_text(secrets.token_hex())
    env = {
        "FARO_CLUSTER_SECRET_FILE": str(folder / "secret"),
        "FARO_TLS_CA": str(folder / "ca.pem"),
        "FARO_TLS_CERT": str(folder / "identity.pem"),
        "FARO_TLS_KEY": str(folder / "identity.pem"),
    }
    with (
        Cluster(folder / "plain", memory=ROOMY) as plain,
        Cluster(folder / "secured", memory=ROOMY, env=env) as secured,
    ):
        sides = {
            "plain": Shuffle(plain, 128, 128, 64 * KIB),
            "TLS": Shuffle(secured, 128, 128, 64 * KIB),
        }
        return warm_up_and_take_turns(sides, setup.runs)
