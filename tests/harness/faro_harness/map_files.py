"""Map output as Spark lays it out, for `faro push`."""

import itertools
import struct
from collections.abc import Sequence
from pathlib import Path


def write_map(folder: Path, attempt: int, partitions: Sequence[bytes]) -> Path:
    """Returns the data file. Its index is beside it."""
    data = folder / f"shuffle_0_{attempt}_0.data"
    data.write_bytes(b"".join(partitions))
    offsets = [0, *itertools.accumulate(map(len, partitions))]
    data.with_suffix(".index").write_bytes(struct.pack(f">{len(offsets)}q", *offsets))
    return data
