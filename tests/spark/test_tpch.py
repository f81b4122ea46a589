"""TPC-H at scale 1."""

import pytest

from faro_harness import tpch

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def queries():
    return tpch.queries()


@pytest.fixture(scope="module")
def loaded(start_faro, stock, tmp_path_factory):
    tables = tpch.generate(tmp_path_factory.mktemp("tpch"), scale=1)
    conf = {"spark.executor.memory": "2g", "spark.sql.shuffle.partitions": "16"}
    with start_faro(conf, master="local-cluster[2,1,2048]") as faro:
        assert faro.app.run(tpch.register, tables) == stock.run(tpch.register, tables) == 6_001_215
        yield faro


@pytest.mark.parametrize("number", range(1, 23))
def test_query_matches_stock_spark(loaded, queries, number):
    loaded.check(tpch.rows_of, queries[number])
