"""TPC-H and TPC-DS. The data and the query texts come from packages."""

import re
import subprocess
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pyspark.sql import Row, SparkSession

from faro_harness import maven

Suite = Literal["tpch", "tpcds"]

# Four of TPC-DS's 99 queries have two parts.
_TWO_PARTS = (14, 23, 24, 39)
NAMES: dict[Suite, list[str]] = {
    "tpch": [f"q{number}" for number in range(1, 23)],
    "tpcds": [f"q{n}{part}" for n in range(1, 100) for part in ("ab" if n in _TWO_PARTS else [""])],
}

# At a small scale, Spark would broadcast tables that it shuffles at a real one.
SETTINGS: dict[Suite, dict[str, str]] = {
    "tpch": {"spark.sql.autoBroadcastJoinThreshold": "-1"},
    # Its queries expect a division by zero to give null.
    "tpcds": {"spark.sql.autoBroadcastJoinThreshold": "1m", "spark.sql.ansi.enabled": "false"},
}


def queries(suite: Suite) -> dict[str, str]:
    """Spark's SQL tests hold the queries. The texts are the same on every line."""
    jar = maven.jar("org.apache.spark", "spark-sql_2.13", "4.1.4", "tests")
    with zipfile.ZipFile(jar) as texts:
        found = {name: texts.read(f"{suite}/{name}.sql").decode() for name in NAMES[suite]}
    # Spark's texts have an older name for one column.
    return {name: re.sub(r"\bc_last_review_date\b", r"\g<0>_sk", it) for name, it in found.items()}


def generate(suite: Suite, folder: Path, scale: float) -> list[Path]:
    """Writes the tables as Parquet files, and returns their paths."""
    command = ["tpcgen-cli", suite, "parquet", "-s", f"{scale:g}", "--output-dir", str(folder)]
    subprocess.run(command, check=True)
    return sorted(folder.glob("*.parquet"))


def register(spark: SparkSession, tables: Sequence[Path]) -> int:
    """Makes a view of each table, and counts the rows of the largest."""
    frames = {table.stem: spark.read.parquet(str(table)) for table in tables}
    for name, frame in frames.items():
        frame.createOrReplaceTempView(name)
    return max(frame.count() for frame in frames.values())


def rows_of(spark: SparkSession, suite: Suite, text: str) -> list[Row]:
    """For TPC-H, fails if there are none, or if a hash join got by without a shuffle."""
    frame = spark.sql(text)
    rows = frame.collect()
    if suite == "tpch":
        assert rows, "the answer is empty"
        plan = frame._jdf.queryExecution().executedPlan().toString()
        # Spark has no other way to run NOT IN, which is an anti join.
        broadcasts = [line for line in plan.splitlines() if "BroadcastHashJoin" in line]
        assert all("LeftAnti" in line for line in broadcasts), plan
    return rows


def answer(spark: SparkSession, suite: Suite, text: str) -> list[str]:
    """Sorted, since rows that tie come in any order, and rounded, since doubles add up in any."""

    def show(value: object) -> str:
        return f"{value:.9g}" if isinstance(value, float) else str(value)

    return sorted("|".join(map(show, row)) for row in rows_of(spark, suite, text))


def without_limit(text: str) -> str:
    """Where rows tie at a query's limit, it has several right answers. Without one, it has one."""
    return re.sub(r"(?i)\blimit\s+\d+\s*$", "", text)
