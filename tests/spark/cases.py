"""The jobs whose answers are compared. Each runs in the driver."""

import tempfile
from pathlib import Path

from pyspark import BarrierTaskContext

from faro_harness.jobs import digest, jvm, sql_settings, wide_rows

MARKER = b"plain-text-marker"

TABLES = f"""
    WITH facts AS (
        SELECT id, nullif(id % 997, 13) AS key, xxhash64(id) % 1000 AS amount,
               concat('{MARKER.decode()} ', hex(xxhash64(id))) AS text
        FROM range(0, 20000, 1, 4)),
    keys AS (SELECT id * 2 AS key, concat('name ', id) AS name FROM range(0, 700, 1, 2))
"""

QUERIES = {
    "one_partition": "SELECT /*+ REPARTITION(1) */ * FROM facts",
    "round_robin": "SELECT /*+ REPARTITION(5) */ * FROM facts",
    # Above 200 Spark leaves the bypass-merge writer; above 2,000 it only keeps average sizes.
    "many_partitions": "SELECT /*+ REBALANCE(key) */ * FROM facts",
    "mostly_empty_partitions": "SELECT /*+ REPARTITION(20, key) */ * FROM facts WHERE id < 3",
    "aggregation": "SELECT key, count(DISTINCT amount), max(text) FROM facts GROUP BY key",
    "merge_join": "SELECT * FROM facts FULL JOIN keys USING (key)",
    "hash_join": "SELECT /*+ SHUFFLE_HASH(keys) */ * FROM facts JOIN keys USING (key)",
    "exchange_read_twice": """
        SELECT a.text, b.text FROM facts a JOIN facts b ON a.key = b.key AND a.amount = b.amount""",
    "window": "SELECT id, sum(amount) OVER (PARTITION BY key ORDER BY id) FROM facts",
    "top_rows": "SELECT * FROM facts ORDER BY amount, id LIMIT 100",
    "nested_types": """
        SELECT id, to_json(nested) FROM (
            SELECT /*+ REPARTITION(3, id) */ id,
                   struct(array(key, amount), map(text, key), amount / 7.0, binary(text)) AS nested
            FROM facts)""",
    "every_type": """
        SELECT /*+ REPARTITION(3, id) */ id, int(amount), tinyint(id % 256 - 128), amount > 0,
               float(amount / 7), if(id % 9 = 0, double('NaN'), -0.0D * amount),
               date_from_unix_date(int(key)),
               timestamp_micros(xxhash64(id) DIV 64), CAST(amount / 7 AS DECIMAL(9, 3)),
               CAST(key * xxhash64(id) * 1.0BD AS DECIMAL(38, 10)), make_dt_interval(int(key)),
               nullif(substr(text, 1, int(id % 30)), 'pl'), unhex(hex(int(key))), NULL,
               array(text, NULL), struct(key, struct(text))
        FROM (SELECT id, CAST(key AS DECIMAL(3)) AS key, amount, text FROM facts)""",
    "many_columns": f"""
        SELECT /*+ REPARTITION(3, id) */ id,
               {", ".join(f"nullif(id % {n + 2}, 1), string(key + {n})" for n in range(100))}
        FROM facts WHERE id < 2000""",
    "rows_without_columns": "SELECT count(*) FROM (SELECT /*+ REPARTITION(3) */ 1 FROM facts)",
    "giant_rows": """
        SELECT /*+ REPARTITION(2, id) */ id,
               reflect('faro.jobs.Noise', 'text', id, if(id % 10 = 5, 40000000, 100))
        FROM range(0, 20, 1, 2)""",
    "no_rows": "SELECT /*+ REPARTITION(3, key) */ * FROM facts WHERE amount > 1000",
    "without_adaptive_execution": """
        SELECT name, sum(amount) FROM facts JOIN keys USING (key) GROUP BY name""",
}

QUERY_SETTINGS = {
    "many_partitions": {"spark.sql.shuffle.partitions": "2500"},
    # Adaptive execution would drop the empty stage instead of reading it.
    "no_rows": {"spark.sql.adaptive.enabled": "false"},
    "without_adaptive_execution": {"spark.sql.adaptive.enabled": "false"},
}

# Methods of `faro.jobs.RddJobs`, with a partition count.
RDD_JOBS = [
    ("partitionBy", 3),
    ("partitionBy", 201),
    ("reduceByKey", 3),
    ("aggregateByKey", 3),
    ("groupByKey", 3),
    ("join", 3),
    ("sortWithinPartitions", 3),
    ("sortByKey", 3),
    ("nulls", 3),
    ("giantRecords", 2),
]


def query(spark, name):
    with sql_settings(spark, QUERY_SETTINGS.get(name, {})):
        return digest(spark.sql(TABLES + QUERIES[name]))


def sorted_rows(spark):
    return spark.sql(TABLES + "SELECT id FROM facts ORDER BY text DESC").collect()


def shuffled_rows(spark, rows):
    return wide_rows(spark, rows, 4).repartition(4, "key")


def repartitioned(spark, rows):
    return digest(shuffled_rows(spark, rows))


def rdd_job(spark, method, *args):
    return getattr(jvm(spark).faro.jobs.RddJobs(spark.sparkContext._jsc), method)(*args)


def reader_job(spark, method, *args):
    return getattr(jvm(spark).faro.jobs.ReaderJobs(spark.sparkContext._jsc), method)(*args)


def python_pairs(spark):
    return spark.sparkContext.range(5000, numSlices=2).map(lambda n: (f"key {n % 101}", n))


def python_aggregation(spark):
    sums = python_pairs(spark).reduceByKey(lambda a, b: a + b, 3)
    groups = python_pairs(spark).groupByKey(2).mapValues(sorted)
    return sums.join(groups, 2).sortByKey(numPartitions=2).collect()


def barrier_stages(spark):
    """A barrier stage on each side of a shuffle."""

    def together(rows):
        BarrierTaskContext.get().barrier()
        return rows

    written = python_pairs(spark).barrier().mapPartitions(together)
    return sorted(written.partitionBy(2).barrier().mapPartitions(together).collect())


def micro_batches(spark, count=3):
    """A running count over micro-batches: the table after each."""
    tables = []
    with (
        tempfile.TemporaryDirectory() as folder,
        sql_settings(spark, {"spark.sql.shuffle.partitions": "2"}),
    ):
        inbox = Path(folder, "inbox")
        inbox.mkdir()
        stream = (
            spark.readStream.text(str(inbox))
            .groupBy("value")
            .count()
            .writeStream.outputMode("complete")
            .format("memory")
            .queryName("counts")
            .option("checkpointLocation", f"{folder}/checkpoint")
            .start()
        )
        try:
            for batch in range(count):
                draft = Path(folder, "draft")
                draft.write_text("".join(f"word {n % (7 + batch)}\n" for n in range(500)))
                draft.rename(inbox / f"{batch}.txt")
                stream.processAllAvailable()
                tables.append(sorted(spark.table("counts").collect()))
        finally:
            stream.stop()
    return tables


def next_shuffle_id(spark):
    return spark.sparkContext._jsc.sc().newShuffleId() + 1


def row_checksums(spark):
    """The row checksum that Spark's tracker holds for each map of one shuffle."""
    shuffle = next_shuffle_id(spark)
    with sql_settings(spark, {"spark.sql.shuffle.orderIndependentChecksum.enabled": "true"}):
        held = shuffled_rows(spark, 1000)._jdf.rdd()
    statuses = jvm(spark).faro.jobs.Tracker.statuses(shuffle)
    # Until here, so that Spark does not drop the shuffle.
    del held
    return [status.checksumValue() for status in statuses]


def first_rows(spark, view, gate):
    """Reads five rows of a view, and stops at `gate` on the first."""
    first = "monotonically_increasing_id() = 0"
    return spark.table(view).where(gate.holds(first)).limit(5).collect()


def a_task_waits_in_faro(spark):
    # Twice, so that a call which returns at once does not count.
    return all(jvm(spark).faro.jobs.Threads.someTaskIsInFarosNativeCode() for _ in range(2))
