"""TPC-H and TPC-DS at scale 1."""

import pytest

from faro_harness import tpc
from faro_harness.jobs import sql_settings

pytestmark = pytest.mark.long

LARGEST_TABLE = {"tpch": 6_001_215, "tpcds": 11_745_000}


def answer(spark, suite, text):
    with sql_settings(spark, tpc.SETTINGS[suite]):
        return tpc.answer(spark, suite, text)


@pytest.fixture(scope="class")
def loaded(request, start_faro, stock, tmp_path_factory):
    suite = request.cls.suite
    tables = tpc.generate(suite, tmp_path_factory.mktemp(suite), scale=1)
    conf = {"spark.executor.memory": "2g", "spark.sql.shuffle.partitions": "16"}
    with start_faro(conf, master="local-cluster[2,1,2048]") as faro:
        rows = faro.app.run(tpc.register, tables)
        assert rows == stock.run(tpc.register, tables) == LARGEST_TABLE[suite]
        yield faro, tpc.queries(suite)


class TestTpcH:
    suite = "tpch"

    @pytest.mark.parametrize("name", tpc.NAMES[suite])
    def test_query_matches_stock_spark(self, loaded, name):
        faro, queries = loaded
        faro.check(tpc.rows_of, self.suite, queries[name])


class TestTpcDs:
    suite = "tpcds"

    @pytest.mark.parametrize("name", tpc.NAMES[suite])
    def test_query_matches_stock_spark(self, loaded, name):
        faro, queries = loaded
        faro.check(answer, self.suite, tpc.without_limit(queries[name]))
