"""The demo checks its own answer, and `make test-ci` runs it. Here it is interrupted."""

import signal
import sys

import pytest

from faro_harness.driver import executors_under
from faro_harness.process import Process, is_alive, wait_for_end, wait_until


@pytest.fixture
def demo(tmp_path):
    (tmp_path / "tmp").mkdir()
    command = [sys.executable, "-m", "faro_harness.demo"]
    demo = Process(command, tmp_path / "demo.log", {"TMPDIR": str(tmp_path / "tmp")})
    yield demo
    demo.kill()


def named(processes, name):
    return [process for process in processes if is_alive(process) and process.name() == name]


def test_ctrl_c_leaves_no_process_and_no_file(demo, tmp_path):
    wait_until("two executors", lambda: len(executors_under(demo)) == 2)
    started = demo.descendants()
    ours = named(started, "faro") + named(started, "java")
    assert len(ours) >= 4

    demo.send_signal(signal.SIGINT)
    assert demo.wait() == 130
    assert not any(map(is_alive, ours))
    assert list((tmp_path / "tmp").iterdir()) == []


def test_even_kill_9_leaves_no_process(demo):
    wait_until("the driver", lambda: named(demo.descendants(), "java"))
    ours = named(demo.descendants(), "faro") + named(demo.descendants(), "java")
    assert ours[0].name() == "faro"

    demo.send_signal(signal.SIGKILL)
    wait_for_end(ours)
