"""Many records' sources. Those of a shard stay columns, since an object each would cost more than
reading the record.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxecg.io.source import Source


@dataclass(frozen=True)
class ShardRows:
    """Sound records of one shard."""

    #: What they have in common: the path, the format, the size and `was_done`.
    common: Source
    rows: Int[np.ndarray, " records"]
    #: In UTF-8, as the shard has them.
    id: np.ndarray
    fingerprint: np.ndarray
    origin: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Source]:
        _, path, kind, _, size, *_, was_done = self.common
        texts = (map(bytes.decode, x.tolist()) for x in (self.id, self.fingerprint, self.origin))
        for row, record, fingerprint, origin in zip(self.rows.tolist(), *texts, strict=True):
            yield Source(record, path, kind, fingerprint, size, row, origin, was_done=was_done)

    def only(self, numbers: Int[np.ndarray, " chosen"]) -> "ShardRows":
        names = ("rows", "id", "fingerprint", "origin")
        return replace(self, **{name: getattr(self, name)[numbers] for name in names})


Block = Source | ShardRows


def common_of(block: Block) -> Source:
    return block.common if isinstance(block, ShardRows) else block


class Sources(Sequence[Source]):
    """The sources of many records. A `Source` is made only when one is asked for."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.counts = np.array([len(x) if isinstance(x, ShardRows) else 1 for x in blocks], int)
        #: Each block's first record, and then the number of all.
        self.starts = np.concatenate([[0], self.counts.cumsum()])

    @staticmethod
    def of(sources: Iterable[Source]) -> "Sources":
        """The sources, with neighbours that lie in one shard as columns."""

        def shard_of(source: Source) -> tuple[str, int, bool] | None:
            is_plain = source.format == "shard" and source.packed_from and not source.problem
            return (source.path, source.size, source.was_done) if is_plain else None

        blocks: list[Block] = []
        for shard, neighbours in groupby(sources, shard_of):
            if not shard:
                blocks += neighbours
                continue
            shard_sources, (path, size, was_done) = list(neighbours), shard
            common = Source("", path, "shard", size=size, was_done=was_done)
            texts = (_encoded(shard_sources, name) for name in ("id", "fingerprint", "origin"))
            blocks.append(ShardRows(common, np.array([x.row for x in shard_sources]), *texts))
        return Sources(blocks)

    def __len__(self) -> int:
        return self.starts.item(-1)

    def __iter__(self) -> Iterator[Source]:
        for block in self.blocks:
            yield from block if isinstance(block, ShardRows) else [block]

    def __getitem__(self, number: Any) -> Any:
        if isinstance(number, slice):
            return list(self.only(range(len(self))[number]))
        return next(iter(self.only([range(len(self))[number]])))

    def only(self, numbers: Sequence[int] | Int[np.ndarray, " chosen"]) -> "Sources":
        chosen = np.asarray(numbers, int)
        owner = self.starts.searchsorted(chosen, "right") - 1
        firsts = np.flatnonzero(np.diff(owner, prepend=-1))
        blocks = []
        for k, block_numbers in zip(
            owner[firsts].tolist(), np.split(chosen, firsts[1:]), strict=False
        ):
            block = self.blocks[k]
            blocks.append(
                block.only(block_numbers - self.starts[k])
                if isinstance(block, ShardRows)
                else block
            )
        return Sources(blocks)

    def text(self, field: str) -> np.ndarray:
        """Each record's `id`, `fingerprint` or `origin`, in UTF-8."""
        columns = [
            getattr(block, field) if isinstance(block, ShardRows) else _encoded([block], field)
            for block in self.blocks
        ]
        return np.concatenate([np.empty(0, "S"), *columns])

    def each(self, field: str) -> np.ndarray:
        """Each record's value of a field that a shard's records have in common."""
        return np.array([getattr(common_of(x), field) for x in self.blocks]).repeat(self.counts)

    def may_share_ids(self) -> bool:
        """Whether two records may have one id.

        It goes by hashes, so it may be true of ids that differ.
        """
        hashes = [_hashes(Sources([block]).text("id")) for block in self.blocks]
        return not np.diff(np.sort(np.concatenate([np.empty(0, np.uint64), *hashes]))).all()


def _encoded(sources: Sequence[Source], field: str) -> np.ndarray:
    return np.array([getattr(source, field).encode() for source in sources], "S")


def _hashes(texts: np.ndarray) -> np.ndarray:
    """A hash of each text. The padding is zeros, so the width of the array makes no difference."""
    letters = np.ascontiguousarray(texts).view(np.uint8).reshape(len(texts), texts.itemsize)
    return letters @ np.full(texts.itemsize, 0x9E3779B97F4A7C15, np.uint64).cumprod()
