"""Holds Spark tasks at a chosen row, so that a test can act in mid-task."""

from pathlib import Path

from faro_harness.process import wait_until


class Gate:
    """The harness's side of `faro.jobs.Gate`. They talk through files in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True)

    def holds(self, condition: str) -> str:
        """An SQL predicate that is always true, and waits here at a row that meets `condition`.

        A task may meet the condition once at most.
        """
        return f"if({condition}, reflect('faro.jobs.Gate', 'pass', '{self.folder}') > '', true)"

    def wait_for_tasks(self, count: int = 1) -> list[str]:
        """Waits until `count` tasks have arrived, and returns their Java stacks."""
        wait_until(f"{count} tasks at the gate", lambda: len(self._arrivals()) >= count)
        return [path.read_text() for path in self._arrivals()]

    def open(self) -> None:
        (self.folder / "open").touch()

    def _arrivals(self) -> list[Path]:
        return sorted(self.folder.glob("arrived-*"))
