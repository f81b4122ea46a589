"""The targets, each a ratio of medians."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median

from faro_benches.results import Result


@dataclass(frozen=True)
class Target:
    name: str
    part: str
    subject: str
    baselines: tuple[str, ...]
    """The one with the lowest median counts."""
    at_least: float = 0
    at_most: float = math.inf

    def __str__(self) -> str:
        return f"≥ {self.at_least:.2f}" if self.at_least else f"≤ {self.at_most:.2f}"


@dataclass(frozen=True)
class Outcome:
    target: Target
    subject: list[float]
    baseline: list[float]

    @property
    def ratio(self) -> float:
        return median(self.subject) / median(self.baseline)

    @property
    def ratios_by_run(self) -> list[float]:
        return [ours / theirs for ours, theirs in zip(self.subject, self.baseline, strict=True)]

    @property
    def is_met(self) -> bool:
        return self.target.at_least <= self.ratio <= self.target.at_most


def _spark(job: str, limit: float, part: str = "jobs") -> Target:
    return Target(job, part, f"{job}, Faro: s", (f"{job}, stock: s",), at_most=limit)


def _memory(phase: str, block: str) -> Target:
    name = f"{phase} in memory, {block} blocks"
    return Target(name, "memory", f"{block}: {phase} GiB/s", ("TCP: GiB/s",), at_least=0.7)


def _disk(name: str, phase: str, action: str) -> Target:
    baselines = (f"fio: {action} GiB/s", "TCP: GiB/s")
    return Target(name, "disk", f"64 KiB: {phase} GiB/s", baselines, at_least=0.6)


def _growth(part: str, grown: str) -> list[Target]:
    """A part's blocks are of one size, so a ratio per byte is the ratio per block too."""
    return [
        Target(f"{cost}, {grown}", part, f"{grown}: {unit}", (f"base: {unit}",), at_most=1.2)
        for cost, unit in (("time", "push and fetch s/GiB"), ("memory", "peak bytes per byte"))
    ]


SPARK = [
    _spark("wide", 0.4),
    _spark("default", 0.75),
    _spark("narrow", 1.0),
    _spark("skew", 1.2),
    _spark("TPC-H", 1.05, part="tpch"),
]
HARDWARE = [
    *(_memory(phase, block) for block in ("64 KiB", "1 MiB") for phase in ("push", "fetch")),
    _disk("push with spill", "push", "write"),
    _disk("cold fetch", "fetch", "read"),
]
ALL = [
    *SPARK,
    *HARDWARE,
    Target("cold fetch, 1 KiB", "disk", "1 KiB: fetch GiB/s", ("64 KiB: fetch GiB/s",), 0.33),
    Target(
        "two replicas", "replicas", "two replicas: push s", ("one replica: push s",), at_most=2.1
    ),
    Target("small job beside a flood", "neighbours", "flood: s", ("idle: s",), at_most=2.0),
    Target(
        "push after tiny shuffles", "tiny", "after 10,000: push s", ("alone: push s",), at_most=1.5
    ),
    Target(
        "stop with tiny shuffles",
        "tiny",
        "stop with 3,000: files",
        ("stop with one: files",),
        at_most=1.0,
    ),
    *_growth("data", "10 x data"),
    *_growth("blocks", "10 x maps"),
    *_growth("blocks", "10 x partitions"),
]


def judge(targets: list[Target], results: Mapping[str, Result]) -> list[Outcome]:
    """The outcome of each target whose part has been run."""
    outcomes = []
    for target in targets:
        if result := results.get(target.part):
            baseline = min((result.series[name] for name in target.baselines), key=median)
            outcomes.append(Outcome(target, result.series[target.subject], baseline))
    return outcomes
