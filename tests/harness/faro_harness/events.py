"""What an application did, from the event log that also feeds Spark's history UI."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Event = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """One finished try of a task. `written` and `read` are Spark's shuffle metrics."""

    stage: int
    stage_attempt: int
    partition: int
    executor: str
    is_map: bool
    speculative: bool
    outcome: str
    """`Success`, `FetchFailed`, `TaskKilled`, `ExceptionFailure` and so on."""
    written: dict[str, int]
    read: dict[str, int]

    @classmethod
    def from_event(cls, event: Event) -> "Task":
        info = event["Task Info"]
        metrics = event.get("Task Metrics", {})
        return cls(
            stage=event["Stage ID"],
            stage_attempt=event["Stage Attempt ID"],
            partition=info["Partition ID"],
            executor=info["Executor ID"],
            is_map=event["Task Type"] == "ShuffleMapTask",
            speculative=info["Speculative"],
            outcome=event["Task End Reason"]["Reason"],
            written=metrics.get("Shuffle Write Metrics", {}),
            read=metrics.get("Shuffle Read Metrics", {}),
        )


@dataclass(frozen=True)
class Events:
    """A stretch of an application's event log."""

    events: list[Event]

    def since(self, earlier: "Events") -> "Events":
        return Events(self.events[len(earlier.events) :])

    def of_kind(self, kind: str) -> list[Event]:
        return [event for event in self.events if event["Event"] == f"SparkListener{kind}"]

    def tasks(self) -> list[Task]:
        return [Task.from_event(event) for event in self.of_kind("TaskEnd")]

    def finished_maps(self) -> list[Task]:
        return [task for task in self.tasks() if task.is_map and task.outcome == "Success"]

    def failed_tasks(self) -> list[Task]:
        return [task for task in self.tasks() if task.outcome not in ("Success", "TaskKilled")]

    def written(self, metric: str) -> int:
        return sum(task.written[metric] for task in self.finished_maps())

    def read(self, *metrics: str) -> int:
        succeeded = [task for task in self.tasks() if task.outcome == "Success"]
        return sum(task.read[metric] for task in succeeded for metric in metrics)

    def live_executors(self) -> set[str]:
        added = {event["Executor ID"] for event in self.of_kind("ExecutorAdded")}
        return added - {event["Executor ID"] for event in self.of_kind("ExecutorRemoved")}


class EventLog:
    """Follows the one event log in `folder` as it grows."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._offset = 0
        self._events: list[Event] = []

    def read(self) -> Events:
        (path,) = self._folder.glob("[!.]*")
        with path.open("rb") as log:
            log.seek(self._offset)
            for line in log:
                if not line.endswith(b"\n"):
                    break
                self._offset += len(line)
                # SQL plans are most of the log's bytes, and nothing here needs them.
                if line.startswith(b'{"Event":"SparkListener'):
                    self._events.append(json.loads(line))
        return Events(list(self._events))
