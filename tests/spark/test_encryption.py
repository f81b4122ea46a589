import pytest

import cases
from faro_harness.paths import SPARK_LINE

ENCRYPTED = {"spark.io.encryption.enabled": "true"}


class TestAnswers:
    @pytest.fixture(scope="class")
    @staticmethod
    def encrypted(start_faro):
        with start_faro(ENCRYPTED) as encrypted:
            yield encrypted

    # These reach Spark's bypass-merge and unsafe writers, coalesced reads, and streams cut in two.
    @pytest.mark.parametrize("name", ["merge_join", "many_partitions", "giant_rows"])
    def test_query_matches(self, encrypted, name):
        encrypted.check(cases.query, name)

    @pytest.mark.parametrize("method", ["partitionBy", "reduceByKey"])
    def test_rdd_job_matches(self, encrypted, method):
        encrypted.check(cases.rdd_job, method, 3)

    @pytest.mark.skipif(SPARK_LINE < "4.1", reason="row checksums came with Spark 4.1")
    def test_row_checksums_are_passed_on(self, encrypted):
        assert encrypted.app.run(cases.row_checksums) == encrypted.stock_answer(cases.row_checksums)


@pytest.mark.parametrize("encrypted", [True, False])
def test_plain_bytes_reach_a_server_only_without_encryption(start_faro, own_cluster, encrypted):
    # Every byte that the server takes stays on its disk, and compression hides nothing.
    conf = {
        "spark.faro.storageLevel": "DISK_ONLY",
        "spark.cleaner.referenceTracking": "false",
        "spark.shuffle.compress": "false",
        **(ENCRYPTED if encrypted else {}),
    }
    with start_faro(conf, cluster=own_cluster) as faro:
        written = faro.check(cases.query, "merge_join").written_by_tasks
        written += faro.check(cases.rdd_job, "reduceByKey", 3).written_by_tasks
        with own_cluster.servers[0].process.frozen():
            stored = b"".join(path.read_bytes() for path in own_cluster.servers[0].files())
    assert len(stored) >= written
    assert (cases.MARKER in stored) != encrypted
