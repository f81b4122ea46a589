"""Jars from Maven Central, which are kept under `.tools/`."""

import subprocess
import tempfile
from pathlib import Path

from faro_harness.paths import ROOT

_JARS = ROOT / ".tools" / "jars"


def jar(group: str, name: str, version: str, classifier: str = "") -> Path:
    """One jar, without its dependencies."""
    path = _JARS / f"{name}-{version}{classifier and '-'}{classifier}.jar"
    if not path.exists():
        _JARS.mkdir(parents=True, exist_ok=True)
        artifact = f"-Dartifact={group}:{name}:{version}:jar:{classifier}".removesuffix(":")
        # Renamed into place, since another suite may want it at the same time.
        with tempfile.TemporaryDirectory(dir=_JARS) as staging:
            command = ["mvn", "-B", "-q", "dependency:copy", artifact, "-DoutputDirectory=."]
            subprocess.run(command, cwd=staging, check=True)
            Path(staging, path.name).rename(path)
    return path
