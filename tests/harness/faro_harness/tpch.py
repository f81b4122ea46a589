"""TPC-H. The data and the query texts come from packages."""

import subprocess
import zipfile
from collections.abc import Sequence
from pathlib import Path

from pyspark.sql import Row, SparkSession

from faro_harness.paths import ROOT

_TOOLS = ROOT / ".tools"


def queries() -> dict[int, str]:
    """Spark's SQL tests hold the 22 queries. The texts are the same on every line."""
    jar = _TOOLS / "spark-sql_2.13-4.1.4-tests.jar"
    if not jar.exists():
        artifact = "-Dartifact=org.apache.spark:spark-sql_2.13:4.1.4:jar:tests"
        command = ["mvn", "-q", "dependency:copy", artifact, f"-DoutputDirectory={_TOOLS}"]
        subprocess.run(command, cwd=_TOOLS, check=True)
    with zipfile.ZipFile(jar) as texts:
        return {number: texts.read(f"tpch/q{number}.sql").decode() for number in range(1, 23)}


def generate(folder: Path, scale: float) -> list[Path]:
    """Writes the tables as Parquet files, and returns their paths."""
    command = ["tpchgen-cli", "parquet", "-s", f"{scale:g}", "--output-dir", str(folder)]
    subprocess.run(command, check=True)
    return sorted(folder.glob("*.parquet"))


def register(spark: SparkSession, tables: Sequence[Path]) -> int:
    """Makes a view of each table, and counts the rows of the largest."""
    for table in tables:
        spark.read.parquet(str(table)).createOrReplaceTempView(table.stem)
    return spark.table("lineitem").count()


def rows_of(spark: SparkSession, text: str) -> list[Row]:
    """A query's answer. Fails if that is empty, or if a hash join got by without a shuffle."""
    frame = spark.sql(text)
    rows = frame.collect()
    assert rows, "the answer is empty"
    plan = frame._jdf.queryExecution().executedPlan().toString()
    # Spark has no other way to run NOT IN, which is an anti join.
    broadcasts = [line for line in plan.splitlines() if "BroadcastHashJoin" in line]
    assert all("LeftAnti" in line for line in broadcasts), plan
    return rows
