"""Which rows each host gets, and in which order."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.anchors import ranges
from jaxecg.io.source import Source

RowNumbers = Int[np.ndarray, " rows"]

#: A shuffle mixes the rows of this many shards or long records at a time. Readers keep them open.
MIXED_FILES = 32
#: A file with one record is opened again for each batch, unless it gives more rows than this.
FEW_ROWS = 64


def shuffled(
    sources: Sequence[Source], counts: Int[np.ndarray, " records"], seed: int
) -> RowNumbers:
    """The rows in random order, shard by shard.

    Opening a shard costs as much as reading a hundred records, so none is opened twice.
    """
    rng = np.random.default_rng(seed)
    by_file: dict[str, list[int]] = defaultdict(list)
    for number, source in enumerate(sources):
        by_file[source.path].append(number)
    files = list(by_file.values())
    groups: list[list[int]] = [[]]
    large = 0
    for records in (files[number] for number in rng.permutation(len(files))):
        if large == MIXED_FILES:
            groups, large = [*groups, []], 0
        groups[-1] += records
        large += len(records) > 1 or counts.item(records[0]) > FEW_ROWS
    first = np.cumsum(counts) - counts
    return np.concatenate(
        [rng.permutation(ranges(first[group], counts[group])[0]) for group in groups]
    )


def dealt(rows: RowNumbers, size: int, share: tuple[int, int]) -> list[Int[np.ndarray, " batch"]]:
    """The rows of each batch. All hosts get as many batches, or some would wait for ever."""
    index, hosts = share
    host_rows = rows[index::hosts]
    return [host_rows[first : first + size] for first in range(0, ceil_div(len(rows), hosts), size)]
