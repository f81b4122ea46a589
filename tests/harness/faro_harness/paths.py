"""Where the Makefile puts what the harness runs."""

import os
from pathlib import Path

import pyspark

ROOT = Path(__file__).resolve().parents[3]
SPARK_HOME = Path(os.environ["SPARK_HOME"])
SPARK_LINE = ".".join(pyspark.__version__.split(".")[:2])
SCALA_LINE = next((SPARK_HOME / "jars").glob("spark-core_*")).name.split("_")[1][:4]
# As in the jars' names, which give Scala's line only if it is not the usual one.
JAR_LINE = "3.5_2.13" if (SPARK_LINE, SCALA_LINE) == ("3.5", "2.13") else SPARK_LINE
# Holds `faro` and the jars. `make test-spark-smoke` names the debug build instead.
BUILD_DIR = Path(os.environ.get("HARNESS_BUILD_DIR", ROOT / "dist"))
FARO = BUILD_DIR / "faro"
JOBS_JAR = ROOT / "target" / "spark-jobs" / f"{JAR_LINE}.jar"


def plugin_jar(line: str = JAR_LINE) -> Path:
    return BUILD_DIR / f"faro-spark-{line}.jar"
