"""The traces of many records as columns."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from jaxecg.engine.tiling import FLOATS, Trace

PerTrace = Int[np.ndarray, " traces"]


class Slab:
    """The integer samples of many records that differ only in place and length."""

    def are_adjacent(
        self, members: PerTrace, firsts: PerTrace, counts: PerTrace
    ) -> Shaped[np.ndarray, "traces leads"]:
        """Whether each lead's stretch is stored right after the one before it."""
        raise NotImplementedError

    def read_into(
        self,
        target: Shaped[np.ndarray, " all"],
        places: Int[np.ndarray, "traces leads"],
        members: PerTrace,
        firsts: PerTrace,
        counts: PerTrace,
    ) -> None:
        """`counts` samples of each lead of these records, from `firsts` on."""
        raise NotImplementedError


class Places(NamedTuple):
    """Where each trace's samples are."""

    #: A number in `Traces.kinds`, and the record's number in that if it is a slab.
    kind: PerTrace
    member: PerTrace
    #: The record's sample at which the trace begins.
    start: PerTrace
    length: PerTrace

    def only(self, chosen: Any) -> "Places":
        return Places(*(column[chosen] for column in self))


class Traces:
    """Python's work grows with the kinds, and not with the records: a slab is one kind."""

    def __init__(self, kinds: Sequence[Trace], places: Places | None = None) -> None:
        """Without `places`, each kind is one whole trace."""
        self.kinds, self._places = kinds, places

    @property
    def places(self) -> Places:
        """They are made only when they are needed, since a single strip needs none."""
        if self._places is None:
            zeros = np.zeros(len(self.kinds), int)
            lengths = np.array([own.length for own in self.kinds], int)
            self._places = Places(np.arange(len(zeros)), zeros, zeros, lengths)
        return self._places

    @cached_property
    def slabs(self) -> list[int]:
        """The numbers of the kinds that are slabs."""
        return [k for k, own in enumerate(self.kinds) if isinstance(own.samples, Slab)]

    def __len__(self) -> int:
        return len(self.kinds if self._places is None else self._places.kind)

    def each(self, by_kind: Sequence[Any], dtype: Any = int) -> Shaped[np.ndarray, " traces"]:
        values = np.array(by_kind, dtype)
        return values if self._places is None else values[self._places.kind]

    @cached_property
    def leads(self) -> PerTrace:
        return self.each([own.leads for own in self.kinds])

    @cached_property
    def per_slot(self) -> PerTrace:
        return self.each([own.per_slot for own in self.kinds])

    def forms(self) -> tuple[list[tuple[int, int, np.dtype]], PerTrace]:
        """The distinct leads, samples in a slot and types that are sent; and each trace's."""
        numbers: dict[tuple[int, int, np.dtype], int] = {}
        by_kind = [
            numbers.setdefault((leads, per_slot, codes.dtype if codes else FLOATS), len(numbers))
            for _, _, leads, per_slot, _, codes in self.kinds
        ]
        return list(numbers), self.each(by_kind)

    def cut(self, numbers: PerTrace, start: PerTrace, length: PerTrace) -> "Traces":
        """A stretch of each of these traces."""
        own = self.places.only(numbers)
        return Traces(self.kinds, own._replace(start=own.start + start, length=length))
