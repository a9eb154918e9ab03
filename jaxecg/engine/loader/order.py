"""Which records each host gets, and in which order."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxecg.arithmetic import ceil_div
from jaxecg.io.source import Source

#: A shuffle mixes the records of this many shards at a time, and a reader keeps them open.
MIXED_FILES = 32


def shuffled(sources: Sequence[Source], seed: int) -> list[Source]:
    """Opening a shard costs as much as reading a hundred records, so none is opened twice."""
    rng = np.random.default_rng(seed)
    by_file: dict[str, list[Source]] = defaultdict(list)
    for source in sources:
        by_file[source.path].append(source)
    files = list(by_file.values())
    groups: list[list[Source]] = [[]]
    containers = 0
    for number in rng.permutation(len(files)):
        if containers == MIXED_FILES:
            groups, containers = [*groups, []], 0
        groups[-1] += files[number]
        containers += len(files[number]) > 1
    return [group[number] for group in groups for number in rng.permutation(len(group))]


def dealt(sources: Sequence[Source], size: int, share: tuple[int, int]) -> list[Sequence[Source]]:
    """The records of each batch. All hosts get as many batches, or some would wait for ever."""
    index, hosts = share
    own = sources[index::hosts]
    most = ceil_div(len(sources), hosts)
    return [own[first : first + size] for first in range(0, most, size)]
