"""A Flink cluster as real processes, and a warm client that submits jobs to it."""

import contextlib
import json
import os
import subprocess
import urllib.error
import urllib.request
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self
from urllib.request import Request

from faro_harness.paths import BUILD_DIR, ROOT
from faro_harness.process import DEADLINE_S, QUICK_JVM, Process, wait_until

FLINK_LINE = os.environ.get("FLINK_LINE", "2")
FACTORY = "org.apache.flink.runtime.io.network.faro.FaroShuffleServiceFactory"

_OPENS = "lang", "util", "net", "io", "nio", "time", "util.concurrent.atomic"
_LOG_SETTINGS = Path(__file__).with_name("flink-log4j2.properties")

# What Flink's scripts would work out, for a TaskManager with small jobs.
_SETTINGS = {
    **dict.fromkeys(
        ["jobmanager.rpc.address", "jobmanager.bind-host", "rest.address", "rest.bind-address"],
        "127.0.0.1",
    ),
    **dict.fromkeys(["taskmanager.host", "taskmanager.bind-host"], "127.0.0.1"),
    "jobmanager.rpc.port": "0",
    "rest.bind-port": "0",
    "taskmanager.numberOfTaskSlots": "2",
    "taskmanager.cpu.cores": "1",
    "taskmanager.memory.framework.heap.size": "128m",
    "taskmanager.memory.framework.off-heap.size": "128m",
    "taskmanager.memory.task.heap.size": "896m",
    "taskmanager.memory.task.off-heap.size": "0m",
    "taskmanager.memory.managed.size": "768m",
    "taskmanager.memory.network.min": "128m",
    "taskmanager.memory.network.max": "128m",
    "taskmanager.memory.jvm-metaspace.size": "256m",
    "taskmanager.memory.jvm-overhead.min": "192m",
    "taskmanager.memory.jvm-overhead.max": "192m",
    "heartbeat.interval": "500ms",
    "metrics.fetcher.update-interval": "100ms",
    # The processes share a busy machine.
    "pekko.startup-timeout": "120s",
    "pekko.ask.timeout": "60s",
    "slotmanager.request-timeout": "300s",
}
# Flink's scripts cap direct memory at the off-heap sizes above.
_TASK_MANAGER_MEMORY = "-Xmx1g -XX:MaxDirectMemorySize=256m"


class FlinkError(Exception):
    """A job has failed. The text is its stack trace."""


def plugin_jar(line: str = FLINK_LINE) -> Path:
    return BUILD_DIR / f"faro-flink-{'1.20' if line == '1.20' else '2'}.jar"


def settings_for(masters: str) -> dict[str, str]:
    """The two settings that put a Flink cluster on Faro."""
    return {"shuffle-service-factory.class": FACTORY, "faro.masters": masters}


def numbers(table: str, rows: int) -> str:
    """Declares a table whose column `id` counts from 1."""
    return f"""CREATE TEMPORARY TABLE {table} (id BIGINT) WITH ('connector' = 'datagen',
        'fields.id.kind' = 'sequence', 'fields.id.start' = '1', 'fields.id.end' = '{rows}',
        'number-of-rows' = '{rows}', 'rows-per-second' = '1000000000', 'scan.parallelism' = '4')"""


class Flink:
    """A JobManager and its TaskManagers. `plugin` is a jar that is added to Flink's own.

    It is a session cluster, unless `application` has the arguments of `faro.flink.Application`.
    """

    def __init__(
        self,
        folder: Path,
        settings: Mapping[str, str | list[str]] | None = None,
        task_managers: int = 2,
        plugin: Path | None = None,
        jvm_options: str = QUICK_JVM,
        application: Sequence[str | Path] = (),
    ) -> None:
        home = subprocess.check_output([ROOT / "scripts" / "flink-home", FLINK_LINE], text=True)
        self._home = home.strip()
        self.folder = folder
        self.task_managers: list[Process] = []
        self._settings = {**_SETTINGS, "io.tmp.dirs": str(folder / "tmp"), **(settings or {})}
        self._initial_task_managers = task_managers
        self._plugin = plugin or plugin_jar()
        self._jvm_options = jvm_options
        self._application = application
        self._processes: list[Process] = []
        self._threads = ThreadPoolExecutor()

    def __enter__(self) -> Self:
        try:
            (self.folder / "tmp").mkdir(parents=True)
            self._submitter = self.java("submitter", "faro.flink.Submitter")
            self.start_job_manager()
            for _ in range(self._initial_task_managers):
                self.start_task_manager()
            self.wait_for_task_managers()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.kill()
        self._threads.shutdown()

    def start_job_manager(self) -> None:
        """A later one listens where the first did."""
        main = "org.apache.flink.runtime.entrypoint.StandaloneSessionClusterEntrypoint"
        arguments = self._configuration()
        if self._application:
            main = "org.apache.flink.container.entrypoint.StandaloneApplicationClusterEntryPoint"
            arguments += ["--job-classname", "faro.flink.Application", *self._application]
        self.job_manager = self.java("jobmanager", main, arguments)
        rpc = self.job_manager.wait_for_output(r"started at pekko.tcp://flink@[\d.]+:(\d+)")[1]
        rest = self.job_manager.wait_for_output(r"Rest endpoint listening at [\d.]+:(\d+)")[1]
        self._settings |= {"jobmanager.rpc.port": rpc, "rest.bind-port": rest, "rest.port": rest}

    def start_task_manager(self) -> None:
        main = "org.apache.flink.runtime.taskexecutor.TaskManagerRunner"
        process = self.java("taskmanager", main, self._configuration(), _TASK_MANAGER_MEMORY)
        self.task_managers.append(process)

    def wait_for_task_managers(self) -> None:
        """Until the JobManager knows those that run, and no others."""

        def are_known() -> bool:
            running = [one for one in self.task_managers if one.is_running()]
            # It fails until the JobManager has started, and has been elected.
            with contextlib.suppress(OSError):
                return bool(self.rest("overview")["taskmanagers"] == len(running))
            return False

        self.job_manager.wait_until("the TaskManagers", are_known)

    def run(self, job: str, settings: Mapping[str, object] | None = None) -> list[str]:
        """Runs a job of `java/faro/flink`, in batch mode unless `settings` say otherwise."""
        given = {
            "execution.target": "remote",
            "execution.attached": "true",
            "execution.runtime-mode": "batch",
            "rest.address": "127.0.0.1",
            "rest.port": self._settings["rest.port"],
            **(settings or {}),
        }
        # JSON's escapes are those of a properties file.
        lines = [f"{key}={json.dumps(str(value))[1:-1]}" for key, value in given.items()]
        url = f"http://{self._submitter.listening_address()}/{job}"
        try:
            with urllib.request.urlopen(url, "\n".join(lines).encode(), DEADLINE_S) as answer:
                rows: list[str] = answer.read().decode().splitlines()
                return rows
        except urllib.error.HTTPError as error:
            raise FlinkError(error.read().decode()) from None

    def sql(
        self, statements: Sequence[str], settings: Mapping[str, object] | None = None
    ) -> list[str]:
        """The rows of the last statement."""
        return self.run("sql", {"statements": ";".join(statements), **(settings or {})})

    def submit(self, job: str, settings: Mapping[str, object] | None = None) -> Future[list[str]]:
        """Like `run`, but returns at once."""
        return self._threads.submit(self.run, job, settings)

    def rest(self, path: str, method: str = "GET") -> Any:
        url = f"http://127.0.0.1:{self._settings['rest.port']}/{path}"
        with urllib.request.urlopen(Request(url, method=method), timeout=DEADLINE_S) as answer:
            return json.load(answer)

    def last_job(self) -> dict[str, Any]:
        """As Flink's REST API describes it."""
        last = max(self.rest("jobs/overview")["jobs"], key=lambda job: job["start-time"])
        job: dict[str, Any] = self.rest(f"jobs/{last['jid']}")
        return job

    def metric(self, name: str) -> float:
        """One of the plugin's, summed over the TaskManagers."""
        path = f"taskmanagers/metrics?get=Status.Shuffle.Faro.{name}&agg=sum"
        total: float = wait_until(f"the metric {name}", lambda: self.rest(path))[0]["sum"]
        return total

    def is_in_native_code(self) -> bool:
        """Whether some task is in a call to Faro's client."""
        ids = [one["id"] for one in self.rest("taskmanagers")["taskmanagers"]]
        dumps = [json.dumps(self.rest(f"taskmanagers/{it}/thread-dump")) for it in ids]
        return any("faro.client.Native.fill" in dump for dump in dumps)

    @staticmethod
    def live_objects(process: Process, word: str) -> Counter[str]:
        """How many objects a full collection leaves, of each class with this word in its name."""
        # Flink's tasks have finalizers, and so outlast one collection.
        for command in ("GC.run", "GC.run_finalization", "GC.class_histogram"):
            lines = subprocess.check_output(["jcmd", str(process.pid), command], text=True)
        rows = [line.split() for line in lines.splitlines() if word in line]
        return Counter({row[3]: int(row[1]) for row in rows})

    def start_zookeeper(self, port: int) -> None:
        """The one in Flink's own jar. Call it before the cluster starts."""
        self.folder.mkdir(exist_ok=True)
        settings = self.folder / "zoo.cfg"
        lines = [f"clientPort={port}", "clientPortAddress=127.0.0.1", "admin.enableServer=false"]
        settings.write_text("\n".join([*lines, f"dataDir={self.folder / 'zookeeper'}"]))
        main = "org.apache.flink.runtime.zookeeper.FlinkZooKeeperQuorumPeer"
        self.java("zookeeper", main, ["--zkConfigFile", settings, "--peerId", "1"])

    def local_shuffle_files(self) -> list[Path]:
        return sorted((self.folder / "tmp").glob("flink-netty-shuffle-*/*"))

    def java(
        self, name: str, main: str, arguments: Sequence[str | Path] = (), options: str = ""
    ) -> Process:
        """Starts a class of Flink's or of the tests'."""
        jars = [
            f"{self._home}/lib/*",
            self._plugin,
            ROOT / "target" / "flink-jobs" / f"{FLINK_LINE}.jar",
        ]
        command: list[str | Path] = [
            "java",
            *f"{self._jvm_options} {options}".split(),
            *(f"--add-opens=java.base/java.{package}=ALL-UNNAMED" for package in _OPENS),
            f"-Dlog4j2.configurationFile={_LOG_SETTINGS}",
            f"-Djava.io.tmpdir={self.folder / 'tmp'}",
            *("-cp", os.pathsep.join(map(str, jars)), main, *arguments),
        ]
        process = Process(command, self.folder / f"{name}-{len(self._processes)}.log")
        self._processes.append(process)
        return process

    def _configuration(self) -> list[str | Path]:
        folder = self.folder / f"conf-{len(self._processes)}"
        folder.mkdir()
        (folder / "config.yaml").write_text(json.dumps(self._settings))
        return ["--configDir", folder]
