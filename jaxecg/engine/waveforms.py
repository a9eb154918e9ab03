"""The waveforms of many records as columns."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from jaxecg.engine.tiling import FLOATS, Waveform

PerWaveform = Int[np.ndarray, " waveforms"]


class Slab:
    """The integer samples of many records that differ only in place and length."""

    def are_adjacent(
        self, slab_rows: PerWaveform, firsts: PerWaveform, counts: PerWaveform
    ) -> Shaped[np.ndarray, "waveforms leads"]:
        """Whether each lead's stretch is stored right after the one before it."""
        raise NotImplementedError

    def read_into(
        self,
        target: Shaped[np.ndarray, " all"],
        places: Int[np.ndarray, "waveforms leads"],
        slab_rows: PerWaveform,
        firsts: PerWaveform,
        counts: PerWaveform,
    ) -> None:
        """Reads `counts` samples of each lead of these records, from `firsts` on."""
        raise NotImplementedError


class Places(NamedTuple):
    """Where each waveform's samples are."""

    #: A number in `Waveforms.kinds`, and the record's number in that if it is a slab.
    kind: PerWaveform
    slab_row: PerWaveform
    #: The record's sample at which the waveform begins.
    start: PerWaveform
    length: PerWaveform

    def only(self, chosen: Any) -> "Places":
        return Places(*(column[chosen] for column in self))


class Waveforms:
    """The waveforms of many records, as columns.

    Python's work grows with the kinds, and not with the records: a slab is one kind.
    """

    def __init__(self, kinds: Sequence[Waveform], places: Places | None = None) -> None:
        """Without `places`, each kind is one whole waveform."""
        self.kinds, self._places = kinds, places

    @property
    def places(self) -> Places:
        """Where each waveform's samples are.

        It is made on demand, since a single strip needs none.
        """
        if self._places is None:
            zeros = np.zeros(len(self.kinds), int)
            lengths = np.array([kind.length for kind in self.kinds], int)
            self._places = Places(np.arange(len(zeros)), zeros, zeros, lengths)
        return self._places

    @cached_property
    def slabs(self) -> list[int]:
        """The numbers of the kinds that are slabs."""
        return [k for k, kind in enumerate(self.kinds) if isinstance(kind.samples, Slab)]

    def __len__(self) -> int:
        return len(self.kinds if self._places is None else self._places.kind)

    def each(self, by_kind: Sequence[Any], dtype: Any = int) -> Shaped[np.ndarray, " waveforms"]:
        values = np.array(by_kind, dtype)
        return values if self._places is None else values[self._places.kind]

    @cached_property
    def leads(self) -> PerWaveform:
        return self.each([kind.leads for kind in self.kinds])

    @cached_property
    def per_slot(self) -> PerWaveform:
        return self.each([kind.per_slot for kind in self.kinds])

    def forms(self) -> tuple[list[tuple[int, int, np.dtype]], PerWaveform]:
        """The distinct leads, samples in a slot and types that are sent; and each waveform's."""
        numbers: dict[tuple[int, int, np.dtype], int] = {}
        by_kind = [
            numbers.setdefault((leads, per_slot, codes.dtype if codes else FLOATS), len(numbers))
            for _, _, leads, per_slot, _, codes in self.kinds
        ]
        return list(numbers), self.each(by_kind)

    def cut(self, numbers: PerWaveform, start: PerWaveform, length: PerWaveform) -> "Waveforms":
        """A stretch of each of these waveforms."""
        chosen_places = self.places.only(numbers)
        return Waveforms(
            self.kinds, chosen_places._replace(start=chosen_places.start + start, length=length)
        )
