"""The signals of many records as columns."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.signals import Signal
from jaxecg.engine.waveforms import Places, Waveforms
from jaxecg.errors import JaxEcgError
from jaxecg.io.results.coded import Coded


class Signals:
    """The signals of many records, as columns.

    A kind is one record, or else all records of a slab. Its `stored` knows how those differ.
    """

    def __init__(self, kinds: Sequence[Signal], places: Places | None = None) -> None:
        self.kinds, self.waveforms = kinds, Waveforms([kind.waveform for kind in kinds], places)
        #: The stages' warnings, by record.
        self.notes: dict[int, list[str]] = defaultdict(list)
        #: Why a stage cannot take a record, by record.
        self.refusals: dict[int, JaxEcgError] = {}

    def __len__(self) -> int:
        return len(self.waveforms)

    def only(self, numbers: Int[np.ndarray, " chosen"]) -> "Signals":
        places = self.waveforms.places.only(numbers)
        used, kind = np.unique(places.kind, return_inverse=True)
        return Signals([self.kinds[k] for k in used.tolist()], places._replace(kind=kind))

    def replaced(self, others: Mapping[int, Signal]) -> "Signals":
        """These signals, with `others` in the place of the records of their numbers."""
        places, numbers = Places(*(x.copy() for x in self.waveforms.places)), list(others)
        places.kind[numbers] = len(self.kinds) + np.arange(len(numbers))
        places.slab_row[numbers], places.length[numbers] = (
            0,
            [x.waveform.length for x in others.values()],
        )
        return Signals([*self.kinds, *others.values()], places).only(np.arange(len(self)))

    def kind_of(self, record: int) -> Signal:
        return self.kinds[self.waveforms.places.kind[record]]

    @property
    def fs(self) -> Float[np.ndarray, " records"]:
        return self.waveforms.each([kind.fs for kind in self.kinds], float)

    def text(self, of_kind: Callable[[Signal], str]) -> Coded:
        return Coded.of(list(map(of_kind, self.kinds))).take(self.waveforms.places.kind)

    def lead_text(self, of_kind: Callable[[Signal], Sequence[str]]) -> Coded:
        """A text for each lead of each record in turn."""
        words = [of_kind(kind) for kind in self.kinds]
        first = np.cumsum([0, *map(len, words)])[self.waveforms.places.kind]
        rows, _ = ranges(first, self.waveforms.leads)
        return Coded.of([word for text in words for word in text]).take(rows)

    def by_lead(self, of_kind: Callable[[Signal], Any]) -> Float[np.ndarray, " leads"]:
        """A value for each lead of each record in turn.

        `of_kind` gives (leads,), or (records, leads).
        """
        values = [of_kind(kind) for kind in self.kinds]
        values = [x.ravel() if isinstance(x, np.ndarray) else x for x in values]
        flat = np.concatenate([np.empty(0), *values])
        if len(self) == len(values) == 1 and len(flat) == self.kinds[0].waveform.leads:
            return flat
        (kind, slab_row, _, _), leads = self.waveforms.places, self.waveforms.leads
        return flat[ranges(np.cumsum([0, *map(len, values)])[kind] + slab_row * leads, leads)[0]]

    def errors(self) -> dict[int, JaxEcgError]:
        """The error of each record that could not be read so far, or that a stage refused."""
        return self.refusals | self._by_record([kind.stored.errors() for kind in self.kinds])

    def warnings(self) -> dict[int, list[str]]:
        """The warnings of each record that has any. It may read the rest of their files."""
        by_record = self._by_record([kind.stored.all_warnings() for kind in self.kinds])
        every = sorted(by_record.keys() | self.notes.keys())
        return {
            k: list(dict.fromkeys([*by_record.get(k, ()), *self.notes.get(k, ())])) for k in every
        }

    def _by_record(self, by_slab_row: Sequence[dict[int, Any]]) -> dict[int, Any]:
        if not any(by_slab_row):
            return {}
        pairs = enumerate(zip(*(x.tolist() for x in self.waveforms.places[:2]), strict=True))
        return {
            k: by_slab_row[kind][slab_row]
            for k, (kind, slab_row) in pairs
            if slab_row in by_slab_row[kind]
        }
