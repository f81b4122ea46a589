"""Measures Faro's targets side by side with their baselines, and draws the README's chart."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from faro_benches import (
    chart,
    flink,
    growth,
    links,
    master,
    membership,
    object_store,
    peers,
    report,
    results,
    scale,
    sharing,
    spark_jobs,
    targets,
    tiny_shuffles,
    tpc,
    transfer,
)
from faro_benches.results import Result
from faro_benches.sampling import Series, Setup, Skipped
from faro_harness.paths import ROOT
from faro_harness.process import scratch_folder

RESULTS = ROOT / "target" / "bench"
CHART = ROOT / "docs" / "benchmarks.svg"


class Part(NamedTuple):
    measure: Callable[[Setup], Series]
    runs: int


PARTS = {
    "memory": Part(transfer.in_memory, 9),
    "disk": Part(transfer.on_disk, 5),
    "replicas": Part(transfer.replicas, 9),
    "data": Part(growth.data, 3),
    "blocks": Part(growth.blocks, 5),
    "wide": Part(growth.wide_and_cold, 3),
    "master": Part(master.measure, 3),
    "neighbours": Part(sharing.neighbours, 5),
    "tiny": Part(tiny_shuffles.measure, 5),
    "slow-server": Part(links.slow_server, 3),
    "distance": Part(links.distance, 3),
    "membership": Part(membership.measure, 3),
    "scale": Part(scale.measure, 1),
    "tls": Part(sharing.tls, 9),
    "object-store": Part(object_store.measure, 1),
    "jobs": Part(spark_jobs.measure, 3),
    "encryption": Part(spark_jobs.encryption, 3),
    "tpch": Part(tpc.tpch, 1),
    "tpcds": Part(tpc.tpcds, 1),
    "comet": Part(tpc.tpch_on_comet, 1),
    "codec": Part(tpc.codec, 5),
    "slow-links": Part(tpc.slow_links, 1),
    "flink": Part(flink.exchange, 3),
    "flink-tpch": Part(flink.tpch, 1),
    "celeborn": Part(partial(peers.beside, peers.start_celeborn), 3),
    "uniffle": Part(partial(peers.beside, peers.start_uniffle), 3),
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
    parser.add_argument(
        "--parts", nargs="*", choices=PARTS, default=PARTS, help="with none, only report and draw"
    )
    parser.add_argument("--runs", type=int, help="timed runs of each side; by default 1 to 9")
    parser.add_argument(
        "--scale", type=float, default=1.0, help="resize the engines' jobs, and keep no result"
    )
    arguments = parser.parse_args()
    if (arguments.runs is not None and arguments.runs < 1) or not arguments.scale > 0:
        parser.error("--runs and --scale must be positive")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    is_kept = arguments.scale == 1
    measured = {}
    for name in arguments.parts:
        part = PARTS[name]
        with scratch_folder("faro-bench-") as folder:
            try:
                series = part.measure(Setup(folder, arguments.runs or part.runs, arguments.scale))
            except Skipped as reason:
                print(f"Skipped {name}: {reason}", end="\n\n", flush=True)
                continue
            measured[name] = Result(results.describe_machine(folder), series)
        if is_kept:
            measured[name].save(RESULTS, name)
        print(report.series_table(name, measured[name]), end="\n\n", flush=True)

    known = results.load(RESULTS) if is_kept else measured
    print(report.target_table(known))
    if is_kept and known.keys() >= chart.PARTS:
        CHART.write_text(chart.draw(known))
        print(f"\nDrew {CHART.relative_to(ROOT)}")
    missed = [one.target.name for one in targets.judge(targets.ALL, measured) if not one.is_met]
    if is_kept and missed:
        sys.exit(f"MISSED: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
