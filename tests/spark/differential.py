"""Runs a job on Faro and holds it against stock Spark."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

import cases
from faro_harness.cluster import Cluster
from faro_harness.driver import Application
from faro_harness.events import Events
from faro_harness.jobs import digest_of_view, run_maps
from native_memory import NativeMemory

SQL_SETTINGS = {
    "spark.sql.shuffle.partitions": "4",
    "spark.sql.autoBroadcastJoinThreshold": "-1",
}


@dataclass
class Traffic:
    """What Spark reported, and what the servers counted, during a stretch of a test."""

    events: Events = field(default_factory=lambda: Events([]))
    put: int = 0
    read: int = 0

    @property
    def written_by_tasks(self):
        return self.events.written("Shuffle Bytes Written")

    @property
    def read_by_tasks(self):
        return self.events.read("Remote Bytes Read", "Local Bytes Read")


@dataclass
class Differential:
    app: Application
    cluster: Cluster
    native_memory: NativeMemory
    stock_answer: Callable

    @contextlib.contextmanager
    def through_faro(self):
        """Fails unless the body's shuffles go through the servers, with no task failing."""
        traffic = Traffic()
        events = self.app.events()
        put, read = self.cluster.total("put_bytes"), self.cluster.bytes_read()
        yield traffic
        traffic.events = self.app.events().since(events)
        traffic.put = self.cluster.total("put_bytes") - put
        traffic.read = self.cluster.bytes_read() - read

        assert traffic.events.failed_tasks() == [], traffic.events.failed_tasks()
        assert self.app.local_shuffle_files() == [], self.app.local_shuffle_files()
        written = traffic.written_by_tasks
        assert traffic.put >= written > 0, f"tasks wrote {written}, servers took {traffic.put}"
        read = traffic.read_by_tasks
        assert traffic.read >= read > 0, f"tasks read {read}, servers gave {traffic.read}"

    def check(self, job, *args):
        """Fails unless `job` goes through Faro and gives stock Spark's answer."""
        with self.through_faro() as traffic:
            answer = self.app.run(job, *args)
        expected = self.stock_answer(job, *args)
        assert answer == expected, f"Faro: {answer!r:.500}\nstock: {expected!r:.500}"
        return traffic

    def check_recovery_from_a_lost_server(self):
        """Replaces the cluster's only server between a shuffle's maps and its reducers.

        Fails unless the answer is stock Spark's, and tasks fail with fetch failures and no others.
        """
        self.app.run(run_maps, "lost", 1000, 2, 1)
        (server,) = self.cluster.servers
        server.kill()
        self.cluster.add_server()
        assert self.app.run(digest_of_view, "lost") == self.stock_answer(cases.repartitioned, 1000)
        assert {task.outcome for task in self.app.events().failed_tasks()} == {"FetchFailed"}
