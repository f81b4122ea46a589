"""One task may open any number of readers, and need not finish them."""

import pytest

import cases
from faro_harness.gate import Gate
from faro_harness.jobs import jvm, sql_settings, wide_rows

MIB = 1 << 20
PARTITIONS = 40


@pytest.fixture(scope="module", params=["JavaSerializer", "KryoSerializer"])
def capped(request, start_faro):
    """Spark's writers for RDDs, and then Faro's."""
    serializer = f"org.apache.spark.serializer.{request.param}"
    with start_faro({"spark.faro.memory": "16m", "spark.serializer": serializer}) as faro:
        yield faro


def selective_join(spark, gate):
    """Only the last partition has a row on the left, so the right's others are never read."""
    last = f"pmod(hash(id), {PARTITIONS}) = {PARTITIONS - 1}"
    key = spark.range(1000).where(last).first().id
    settings = {
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.shuffle.partitions": str(PARTITIONS),
    }
    with sql_settings(spark, settings):
        left = spark.sql(f"SELECT * FROM VALUES ({key}L) AS t(key)")
        joined = left.join(wide_rows(spark, 600_000, 2), "key")
        return len(joined.coalesce(1).where(gate.holds("true")).collect())


def direct_bytes(spark):
    return jvm(spark).faro.jobs.ReaderJobs.directBytesInUse()


def test_readers_that_are_never_read_stay_within_the_cap(capped, tmp_path):
    gate = Gate(tmp_path / "gate")
    rows = capped.app.submit(selective_join, gate)
    gate.wait_for_tasks()
    (native,) = capped.native_memory.in_use(capped.app)
    gate.open()
    assert rows.result() == 1
    assert native <= 16 * MIB


@pytest.mark.parametrize(("job", "rows_of_each"), [("firstOfEach", 1), ("returnOnceToEach", 401)])
def test_readers_that_are_left_half_read_give_back_their_memory(
    capped, tmp_path, job, rows_of_each
):
    gate = Gate(tmp_path / "gate")
    before = capped.app.run(direct_bytes)
    rows = capped.app.submit(cases.reader_job, job, PARTITIONS, str(gate.folder))
    gate.wait_for_tasks()
    (native,) = capped.native_memory.in_use(capped.app)
    direct = capped.app.run(direct_bytes) - before
    gate.open()
    assert rows.result() == PARTITIONS * rows_of_each
    assert max(native, direct) <= 16 * MIB, (native, direct)


def read_in_turn(spark):
    return list(cases.reader_job(spark, "inTurn", 10))


def test_readers_that_are_read_in_turn_each_go_on_where_they_were(capped):
    traffic = capped.check(read_in_turn)
    assert traffic.read < 3 * traffic.put
