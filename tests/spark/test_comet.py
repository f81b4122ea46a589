"""Comet's own shuffles: the native one, and the columnar one that it writes in the JVM."""

import pytest

import cases
from faro_harness import comet, tpc
from faro_harness.cluster import MANAGER, Cluster
from faro_harness.driver import ONE_EXECUTOR, Driver, SparkError
from faro_harness.jobs import collect_again, digest, digest_and_plan, keep, sql_settings, wide_rows

pytestmark = pytest.mark.skipif(not comet.RELEASES, reason="Comet 1.1 does not run on this line")

KINDS = {"native": "CometNativeShuffle", "jvm": "CometColumnarShuffle"}
MODE = "spark.comet.shuffle.mode"
MAPS = 12
SUMS = "SELECT key, count(*), sum(amount), sum(length(text)) FROM parquet.`{}` GROUP BY key"
QUERIES = {
    "aggregation": SUMS,
    "join": "SELECT * FROM parquet.`{0}` a JOIN parquet.`{0}` b ON a.id = b.amount",
    # Far fewer ranges than were asked for.
    "ranges": """
        SELECT /*+ REPARTITION_BY_RANGE(200, few) */ * FROM (SELECT *, id % 4 few FROM parquet.`{}`)
    """,
    "many_partitions": "SELECT /*+ REPARTITION(300, key) */ * FROM parquet.`{}`",
    "mostly_empty": "SELECT /*+ REPARTITION(20, key) */ * FROM parquet.`{}` WHERE id < 3",
}


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(release, marks=[pytest.mark.long] if age else [])
        for age, release in enumerate(comet.RELEASES)
    ],
)
def comets_driver(request, tmp_path_factory):
    jars = [comet.jar(request.param)]
    with Driver.with_faro(tmp_path_factory.mktemp("comet"), libraries=jars) as driver:
        yield driver


@pytest.fixture(scope="module")
def start_comet(start_faro, comets_driver):
    def start(conf=None, **options):
        each_file_a_map = {"spark.sql.files.openCostInBytes": "1g"}
        settings = {**comet.SETTINGS, **comet.ON_FARO, **each_file_a_map, **(conf or {})}
        return start_faro(settings, driver=comets_driver, **options)

    return start


@pytest.fixture(scope="module")
def facts(stock, tmp_path_factory):
    def write(spark, path):
        spark.sql(cases.TABLES + "SELECT * FROM facts").repartition(MAPS).write.parquet(path)

    path = str(tmp_path_factory.mktemp("facts") / "table")
    stock.run(write, path)
    return path


def on_comet(spark, query, mode):
    """Fails if Comet is there, and does not use that kind of shuffle."""
    with sql_settings(spark, {MODE: mode}):
        answer, plan = digest_and_plan(spark.sql(query))
    if spark.conf.get("spark.plugins", None):
        assert KINDS[mode] in plan, plan
    return answer


class TestAnswers:
    @pytest.fixture(scope="class")
    @staticmethod
    def faro(start_comet):
        with start_comet({"spark.faro.cache": "true"}) as faro:
            yield faro

    @pytest.mark.parametrize("mode", KINDS)
    @pytest.mark.parametrize("name", QUERIES)
    def test_query_matches_plain_spark(self, faro, facts, name, mode):
        faro.check(on_comet, QUERIES[name].format(facts), mode)

    def test_batches_are_decoded_for_an_operator_in_the_jvm(self, faro, facts):
        def job(spark):
            with sql_settings(spark, {"spark.comet.shuffle.directRead.enabled": "false"}):
                return on_comet(spark, QUERIES["join"].format(facts), "native")

        faro.check(job)

    @pytest.mark.parametrize("method", ["partitionBy", "reduceByKey"])
    def test_sparks_own_shuffles_go_through_faro_too(self, faro, method):
        faro.check(cases.rdd_job, method, 3)


@pytest.mark.parametrize("mode", KINDS)
def test_losses_cost_what_they_do_without_comet(start_comet, stock_answer, facts, tmp_path, mode):
    query = SUMS.format(facts)
    expected = stock_answer(keep, "sums", query)
    conf = {MODE: mode, "spark.shuffle.io.maxRetries": "0"}
    with (
        Cluster(tmp_path, servers=3) as cluster,
        start_comet(conf, master=ONE_EXECUTOR, cluster=cluster) as faro,
    ):
        assert faro.app.run(keep, "sums", query) == expected
        assert len(faro.app.events().finished_maps()) == MAPS
        faro.app.kill_executors()
        assert faro.app.run(collect_again, "sums") == expected
        assert len(faro.app.events().finished_maps()) == MAPS
        cluster.servers[0].kill()
        assert faro.app.run(collect_again, "sums") == expected
        assert len(faro.app.events().finished_maps()) == MAPS + MAPS // 3
        assert {task.outcome for task in faro.app.events().failed_tasks()} == {"FetchFailed"}


@pytest.mark.parametrize("encrypted", ["true", "false"])
def test_plain_bytes_reach_a_server_only_without_encryption(
    start_comet, own_cluster, facts, encrypted
):
    conf = {
        "spark.io.encryption.enabled": encrypted,
        "spark.faro.storageLevel": "DISK_ONLY",
        "spark.cleaner.referenceTracking": "false",
    }
    server, found = own_cluster.servers[0], [0]
    with start_comet(conf, cluster=own_cluster) as faro:
        for mode in KINDS:
            faro.check(on_comet, QUERIES["join"].format(facts), mode)
            with server.process.frozen():
                found.append(sum(it.read_bytes().count(cases.MARKER) for it in server.files()))
    assert found == [0, 0, 0] if encrypted == "true" else found[0] < found[1] < found[2]


@pytest.mark.long
@pytest.mark.parametrize("mode", KINDS)
def test_a_shuffle_that_has_partly_fallen_back_matches(start_comet, stock_answer, tmp_path, mode):
    def write(spark):
        wide_rows(spark, 600_000, MAPS).write.parquet(str(tmp_path / "table"))

    stock_answer(write)
    job = (on_comet, f"SELECT /*+ REPARTITION(1) */ * FROM parquet.`{tmp_path}/table`", mode)
    with (
        Cluster.configured(tmp_path, "tenants.default.app-quota = '12m'", servers=1) as cluster,
        start_comet({"spark.faro.fallback": "true"}, cluster=cluster) as faro,
    ):
        assert faro.app.run(*job) == stock_answer(*job)
        assert cluster.bytes_read() > 0
        assert "TaskCommitDenied" in {task.outcome for task in faro.app.events().tasks()}


def test_a_cache_of_columnar_input_outlives_its_executor(start_comet, stock_answer, facts):
    def cache(spark):
        frame = spark.read.parquet(facts).cache()
        frame.createOrReplaceTempView("cached")
        builder = frame._jdf.queryExecution().optimizedPlan().cacheBuilder()
        return builder.cachedPlan().supportsColumnar()

    def read(spark):
        return digest(spark.table("cached"))

    serializer = "org.apache.spark.sql.comet.execution.arrow.ArrowCachedBatchSerializer"
    conf = {"spark.faro.cache": "true", "spark.sql.cache.serializer": serializer}
    expected = stock_answer(lambda spark: digest(spark.read.parquet(facts)))
    with start_comet(conf, master=ONE_EXECUTOR) as faro:
        assert faro.app.run(cache), "the cache takes rows"
        assert faro.app.run(read) == expected
        faro.app.kill_executors()
        before = faro.app.events()
        assert faro.app.run(read) == expected
        tasks = faro.app.events().since(before).finished_maps()
        assert all(task.read["Total Records Read"] for task in tasks), "it was computed again"


def test_the_wrong_manager_is_told_the_right_one(start_comet):
    right = comet.ON_FARO["spark.shuffle.manager"]
    with pytest.raises(SparkError, match=right), start_comet({"spark.shuffle.manager": MANAGER}):
        pass


def tpch_on_comet(spark, text):
    with sql_settings(spark, tpc.SETTINGS["tpch"]):
        frame = spark.sql(text)
        rows = frame.collect()
    return rows, frame._jdf.queryExecution().executedPlan().toString()


@pytest.mark.long
def test_tpch_matches_plain_spark(start_comet, stock, tmp_path):
    tables = tpc.generate("tpch", tmp_path, scale=0.1)
    stock.run(tpc.register, tables)
    with start_comet(master="local-cluster[2,1,2048]") as faro:
        faro.app.run(tpc.register, tables)
        for name, text in tpc.queries("tpch").items():
            with faro.through_faro():
                rows, plan = faro.app.run(tpch_on_comet, text)
            assert rows == stock.run(tpc.rows_of, "tpch", text), name
            assert KINDS["native"] in plan, plan
