import pytest

import cases
from faro_harness.jobs import revenue_by_branch

SHORT = {"many_partitions", "merge_join", "no_rows"}


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.short] if n in SHORT else []) for n in cases.QUERIES],
)
def test_query_matches_stock_spark(faro, name):
    faro.check(cases.query, name)


def test_global_sort_gives_the_same_order(faro):
    faro.check(cases.sorted_rows)


@pytest.mark.smoke
@pytest.mark.short
def test_join_aggregation_and_sort_match_when_data_comes_back_from_segments(faro):
    before = faro.cluster.total("disk_read_bytes")
    faro.check(revenue_by_branch, 1_200_000, 8)
    assert faro.cluster.total("disk_read_bytes") > before


def test_streaming_micro_batches_match_stock_spark(faro):
    traffic = faro.check(cases.micro_batches)
    assert len({task.stage for task in traffic.events.finished_maps()}) == 3


@pytest.mark.long
def test_200_stateful_batches_match_stock_spark(faro):
    traffic = faro.check(cases.micro_batches, 200)
    assert len({task.stage for task in traffic.events.finished_maps()}) == 200
