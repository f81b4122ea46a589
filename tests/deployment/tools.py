"""The programs that these tests need: those that `make` installed, or else the PATH's."""

import os
import shutil
import subprocess

import pytest

from faro_harness.paths import ROOT
from faro_harness.process import DEADLINE_S

DEPLOY = ROOT / "deploy"

_PATH = os.pathsep.join([str(ROOT / ".tools/deploy/bin"), os.environ["PATH"], "/usr/sbin", "/sbin"])
_OR_MICROMAMBA = "or install micromamba, with which `make test-deploy` fetches it"
_HOW_TO_GET = {
    "helm": f"Install Helm, {_OR_MICROMAMBA}",
    "docker-compose": f"Install Docker Compose, {_OR_MICROMAMBA}",
    "bwrap": f"On Debian or Ubuntu: apt-get install bubblewrap, {_OR_MICROMAMBA}",
    "systemd-analyze": "On Debian or Ubuntu: apt-get install systemd",
    "curl": "On Debian or Ubuntu: apt-get install curl",
    "ip": "On Debian or Ubuntu: apt-get install iproute2",
}
# Docker's own packages keep Compose here.
_DOCKER_PLUGINS = "/usr/libexec/docker/cli-plugins"


class CommandError(Exception):
    """The text is what the command wrote to standard error."""


def tool(name):
    path = shutil.which(name, path=os.pathsep.join([_PATH, _DOCKER_PLUGINS]))
    if not path:
        pytest.fail(f"This test needs {name}. {_HOW_TO_GET[name]}.", pytrace=False)
    return path


def run(*command, stdin=b""):
    """Returns standard output."""
    done = subprocess.run(
        list(map(str, command)), input=stdin, capture_output=True, timeout=DEADLINE_S
    )
    if done.returncode != 0:
        raise CommandError(done.stderr.decode() or done.stdout.decode())
    return done.stdout
