"""Adaptive execution reads ranges of partitions and of maps. The plans must show that it did."""

import pytest

from faro_harness.jobs import digest_and_plan, sql_settings, wide_rows

pytestmark = pytest.mark.short


def join(spark, key, settings):
    with sql_settings(spark, {f"spark.sql.adaptive.{k}": v for k, v in settings}):
        large = wide_rows(spark, 100_000, 10, key)
        return digest_and_plan(large.join(spark.range(0, 1000, 1, 2).toDF("key"), "key"))


def checked_join(faro, key, settings):
    arguments = (join, key, tuple(settings.items()))
    with faro.through_faro() as traffic:
        answer, plan = faro.app.run(*arguments)
    assert answer == faro.stock_answer(*arguments)[0]
    assert answer.rows == 100_000
    return plan, traffic


def test_coalesced_partitions_are_read_as_one(faro):
    plan, _ = checked_join(faro, "id % 1000", {"coalescePartitions.initialPartitionNum": "50"})
    assert "AQEShuffleRead coalesced" in plan


def test_a_skewed_partition_is_split_and_each_map_range_moves_only_its_own_bytes(faro):
    settings = {
        "skewJoin.skewedPartitionThresholdInBytes": "1m",
        "advisoryPartitionSizeInBytes": "256k",
        "coalescePartitions.enabled": "false",
    }
    plan, traffic = checked_join(faro, "if(id % 10 = 0, id % 1000, 7)", settings)
    assert "SortMergeJoin(skew=true)" in plan
    assert "AQEShuffleRead skewed" in plan
    # Three plain partitions, and the skewed one as a range for each of the ten maps.
    assert (
        len([task for task in traffic.events.finished_maps() if task.read["Total Records Read"]])
        == 13
    )
    assert traffic.read < 1.1 * traffic.put


def test_local_reads_are_off_by_default_and_right_when_turned_on(faro):
    to_broadcast = {"autoBroadcastJoinThreshold": "1m"}
    plan, _ = checked_join(faro, "id % 1000", to_broadcast)
    assert "BroadcastHashJoin" in plan
    assert "AQEShuffleRead local" not in plan

    plan, traffic = checked_join(
        faro, "id % 1000", {**to_broadcast, "localShuffleReader.enabled": "true"}
    )
    assert plan.count("AQEShuffleRead local") == 2
    assert traffic.read < 1.1 * traffic.put


def cached_rows_beside_a_local_read(spark):
    settings = {"autoBroadcastJoinThreshold": "1m", "localShuffleReader.enabled": "true"}
    with sql_settings(spark, {f"spark.sql.adaptive.{k}": v for k, v in settings.items()}):
        rows = wide_rows(spark, 1000, 4, "id % 100")
        cached = rows.where("key < 50").cache()
        cached.count()
        joined = rows.join(spark.range(0, 100, 1, 2).toDF("key"), "key").select(*rows.columns)
        try:
            return digest_and_plan(cached.union(joined))
        finally:
            cached.unpersist()


def test_local_mode_does_not_wait_for_a_made_up_host(start_faro):
    with start_faro() as faro:
        with faro.through_faro():
            answer, plan = faro.app.run(cached_rows_beside_a_local_read)
        assert answer == faro.stock_answer(cached_rows_beside_a_local_read)[0]
    assert "AQEShuffleRead local" in plan
