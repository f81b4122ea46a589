"""Where the Makefile puts what the harness runs."""

import os
from pathlib import Path

import pyspark

ROOT = Path(__file__).resolve().parents[3]
SPARK_HOME = Path(pyspark.__file__).parent
SPARK_LINE = ".".join(pyspark.__version__.split(".")[:2])
# Holds `faro` and the jars. `make test-spark-smoke` names the debug build instead.
BUILD_DIR = Path(os.environ.get("HARNESS_BUILD_DIR", ROOT / "dist"))
FARO = BUILD_DIR / "faro"
JOBS_JAR = ROOT / "target" / "spark-jobs" / f"{SPARK_LINE}.jar"


def plugin_jar(line: str = SPARK_LINE) -> Path:
    return BUILD_DIR / f"faro-spark-{line}.jar"
