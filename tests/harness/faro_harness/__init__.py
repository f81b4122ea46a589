"""Runs real Faro and Spark processes on loopback, for tests, benchmarks and the demo.

Use it under `scripts/with-spark LINE`, which chooses the Spark line.

    with Cluster(folder, servers=2) as cluster, Driver(folder / "driver") as driver:
        with driver.application(cluster.spark_conf()) as app:
            rows = app.run(lambda spark: spark.range(100).repartition(4).count())

- `process`: child processes that cannot outlive the harness, and waiting on conditions.
- `cluster`: masters and servers.
- `driver`: a Spark driver and its applications; `driver_main` is the program that it runs.
- `events`: what an application did, from Spark's event log.
- `jobs`: pieces of Spark jobs; `gate` holds their tasks in mid-stream.
"""
