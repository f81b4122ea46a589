"""Two Spark applications, both running, for jobs to take turns on."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from faro_benches.sampling import Series, Side, take_turns
from faro_harness.cluster import Cluster
from faro_harness.driver import Application, Driver
from faro_harness.jobs import collect_garbage, shuffle_bytes_written, timed
from faro_harness.process import wait_until

MASTER = "local-cluster[2,1,4096]"
SETTINGS = {
    "spark.eventLog.enabled": "false",
    # No job starts before both executors are there.
    "spark.cores.max": "2",
    "spark.scheduler.minRegisteredResourcesRatio": "1",
    # Otherwise the count of shuffle bytes lags behind the tasks.
    "spark.ui.liveUpdate.period": "0",
}
SERVER_MEMORY = "1GiB"
STOCK = "stock"

Sides = Mapping[str, Mapping[str, str]]
"""Each application's name and its own settings. All but `STOCK` run on Faro."""

BESIDE_STOCK: Sides = {STOCK: {}, "Faro": {}}


@dataclass(frozen=True)
class Pair:
    apps: Mapping[str, Application]
    cluster: Cluster

    def warm_up(self, job: Callable[..., object], *args: object) -> None:
        for app in self.apps.values():
            app.run(job, *args)
            self._clean_up(app)

    def compare(self, name: str, runs: int, job: Callable[..., object], *args: object) -> Series:
        """Times a job on both sides. Fails unless all answers are equal."""
        series, are_equal = self.measure(name, runs, 0, job, *args)
        if not are_equal:
            sys.exit(f"FAILED: the answers to {name} differ")
        return series

    def measure(
        self, name: str, runs: int, first_turn: int, job: Callable[..., object], *args: object
    ) -> tuple[Series, bool]:
        """Also says whether all answers were equal. Fails if a side used the wrong shuffle."""
        answers = []

        def side(label: str, app: Application) -> Side:
            def run() -> dict[str, float]:
                put, written = self.cluster.total("put_bytes"), app.run(shuffle_bytes_written)
                answer, seconds = app.run(timed, job, *args)
                written = app.run(shuffle_bytes_written) - written
                put = self.cluster.total("put_bytes") - put
                if put > 0 if label == STOCK else put < written:
                    sys.exit(f"FAILED: {name} ran on the wrong shuffle")
                answers.append(answer)
                self._clean_up(app)
                return {"s": seconds, "MB": written / 1e6}

            return run

        sides = {f"{name}, {label}": side(label, app) for label, app in self.apps.items()}
        series = take_turns(sides, runs, first_turn)
        return series, all(answer == answers[0] for answer in answers)

    def _clean_up(self, app: Application) -> None:
        """Otherwise one run's clean-up would be charged to the next."""

        def is_clean() -> bool:
            app.run(collect_garbage)
            is_stock = app is self.apps.get(STOCK)
            return not app.local_shuffle_files() and (is_stock or not self.cluster.shuffles(app.id))

        wait_until(f"{app.id} to drop its shuffles", is_clean)


@contextlib.contextmanager
def start_pair_on(
    cluster: Cluster, folder: Path, settings: Mapping[str, str], sides: Sides
) -> Iterator[Pair]:
    with contextlib.ExitStack() as running:
        apps = {}
        for label, own in sides.items():
            start, conf = (
                (Driver, {}) if label == STOCK else (Driver.with_faro, cluster.spark_conf())
            )
            driver = running.enter_context(start(folder / label, jvm_options=""))
            conf = {**SETTINGS, **settings, **conf, **own}
            apps[label] = running.enter_context(driver.application(conf, MASTER))
        yield Pair(apps, cluster)


@contextlib.contextmanager
def start_pair(
    folder: Path, settings: Mapping[str, str], sides: Sides = BESIDE_STOCK
) -> Iterator[Pair]:
    with (
        Cluster(folder, servers=2, memory=SERVER_MEMORY) as cluster,
        start_pair_on(cluster, folder, settings, sides) as pair,
    ):
        yield pair
