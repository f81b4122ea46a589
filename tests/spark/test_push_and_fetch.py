"""Files that stock Spark wrote come back from `faro push` and `faro fetch` byte for byte."""

import itertools
import struct

import pytest

import cases
from faro_harness.gate import Gate


def partitions_of(data):
    (index,) = data.parents[1].glob(f"*/{data.stem}.index")
    offsets = [offset for (offset,) in struct.iter_unpack(">q", index.read_bytes())]
    content = data.read_bytes()
    return [content[start:end] for start, end in itertools.pairwise(offsets)]


@pytest.mark.parametrize(
    ("writer", "partitions"), [("BypassMergeSortShuffleWriter", 8), ("SortShuffleWriter", 201)]
)
def test_every_partition_comes_back_as_spark_wrote_it(
    stock, own_cluster, tmp_path, writer, partitions
):
    gate = Gate(tmp_path / "gate")
    gate.open()
    shuffle = stock.run(cases.next_shuffle_id)
    stock.run(cases.rdd_job, "partitionByThroughGate", partitions, str(gate.folder))
    assert f".{writer}.write" in gate.wait_for_tasks()[0]
    files = [path for path in stock.local_shuffle_files() if path.match(f"*_{shuffle}_*_0.data")]
    maps = [partitions_of(path) for path in files]
    assert [len(blocks) for blocks in maps] == [partitions] * 4

    name = ("--app", "stock files", "--shuffle", shuffle)
    own_cluster.faro("push", *name, *files)
    for partition in range(partitions):
        fetched = own_cluster.faro("fetch", *name, "--partition", partition)
        assert fetched == b"".join(blocks[partition] for blocks in maps) != b""
    fetched = own_cluster.faro("fetch", *name, "--partition", 5, "--maps", "1..3")
    assert fetched == maps[1][5] + maps[2][5]
