"""Comparing a job on Faro with the same on Flink's own shuffle, and holding its tasks."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from faro_harness.process import wait_until

RESTARTS = {
    "restart-strategy.type": "fixed-delay",
    "restart-strategy.fixed-delay.attempts": 20,
    "restart-strategy.fixed-delay.delay": "200ms",
}
FIXED_PARALLELISM = {"jobmanager.scheduler": "Default", "parallelism.default": 3}
LATE_PARALLELISM = {"parallelism.default": -1}
# For a cluster. Late consumers then number a few, and each reads a range of the 128 subpartitions.
SMALL_TASKS = {"execution.batch.adaptive.auto-parallelism.avg-data-volume-per-task": "400k"}


def record_of(cluster, job):
    return json.loads(cluster.faro("app", job["jid"], "--json"))


def wait_for_verdict(cluster, job, severity, text):
    """Until the worst finding is this one. It grows as servers' and clients' reports come in."""

    def is_told():
        worst = record_of(cluster, job)["verdict"][:1]
        return any(it["severity"] == severity and text in it["text"] for it in worst)

    wait_until(f"a {severity} that says {text!r}", is_told)


def vertex_of(job, name):
    (vertex,) = [vertex for vertex in job["vertices"] if name in vertex["name"]]
    return vertex


def restarts_of(flink, job):
    return len(flink.rest(f"jobs/{job['jid']}/exceptions")["exceptionHistory"]["entries"])


@dataclass
class Both:
    flink: object
    cluster: object
    stock_answer: object

    def check(self, job, settings):
        """Also shows that the job went through Faro. Returns Flink's description of it."""
        before = self.cluster.bytes_read()
        rows = sorted(self.flink.run(job, settings))
        assert rows == self.stock_answer(job, settings)
        assert rows
        assert self.cluster.bytes_read() > before
        return self.flink.last_job()


@dataclass
class Stages:
    """The folder in which a job's `Marker`s count their runs, and wait."""

    folder: Path

    def __post_init__(self):
        self.folder.mkdir()

    def hold(self, stage):
        (self.folder / f"hold-{stage}").touch()

    def release(self, stage):
        (self.folder / f"hold-{stage}").unlink()

    def runs(self, stage):
        """How often each subtask has started."""
        return Counter(int(run.name.split("-")[2]) for run in self.folder.glob(f"run-{stage}-*"))

    def wait_for(self, stage):
        wait_until(f"stage {stage} to start", lambda: self.runs(stage))
