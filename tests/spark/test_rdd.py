import pytest

import cases

each_job = pytest.mark.parametrize(("method", "partitions"), cases.RDD_JOBS)


@each_job
def test_rdd_job_matches_with_the_java_serializer(faro, method, partitions):
    faro.check(cases.rdd_job, method, partitions)


@pytest.mark.smoke
@pytest.mark.short
def test_map_side_combine_sends_one_record_for_each_key_and_map(faro):
    traffic = faro.check(cases.rdd_job, "reduceByKey", 4)
    assert traffic.events.written("Shuffle Records Written") == 4 * 1009


@pytest.mark.short
@pytest.mark.parametrize("method", ["noMaps", "noRows"])
def test_an_empty_shuffle_reads_as_empty_partitions(faro, method):
    assert faro.app.run(cases.rdd_job, method, 2) == "0:0, 0:0"
    assert faro.stock_answer(cases.rdd_job, method, 2) == "0:0, 0:0"


def count_under_coarse_ordering(spark):
    """In local mode. Only a sorter that has spilled can miss that two keys are equal."""
    conf, key = (
        spark.sparkContext._jsc.sc().conf(),
        "spark.shuffle.spill.numElementsForceSpillThreshold",
    )
    conf.set(key, "300")
    try:
        return sorted(cases.reader_job(spark, "countUnderCoarseOrdering"))
    finally:
        conf.remove(key)


@pytest.mark.short
def test_an_ordering_coarser_than_equals_combines_as_on_this_line_of_spark(start_faro):
    with start_faro() as faro:
        faro.check(count_under_coarse_ordering)


def test_pyspark_job_matches_stock_spark(faro):
    faro.check(cases.python_aggregation)


def test_barrier_stages_match_stock_spark(faro):
    faro.app.wait_for_executors(2)
    faro.check(cases.barrier_stages)


class TestKryo:
    @pytest.fixture(scope="class")
    @staticmethod
    def kryo(start_faro):
        with start_faro({"spark.serializer": "org.apache.spark.serializer.KryoSerializer"}) as kryo:
            yield kryo

    @each_job
    def test_rdd_job_matches(self, kryo, method, partitions):
        kryo.check(cases.rdd_job, method, partitions)

    @pytest.mark.parametrize("method", ["noMaps", "noRows"])
    def test_an_empty_shuffle_reads_as_empty_partitions(self, kryo, method):
        assert kryo.app.run(cases.rdd_job, method, 2) == "0:0, 0:0"
