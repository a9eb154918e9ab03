"""The signals of many records as columns."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.signals import Signal
from jaxecg.engine.traces import Places, Traces
from jaxecg.errors import JaxEcgError
from jaxecg.io.results.coded import Coded


class Signals:
    """A kind is one record, or else all records of a slab. Its `stored` knows how those differ."""

    def __init__(self, kinds: Sequence[Signal], places: Places | None = None) -> None:
        self.kinds, self.traces = kinds, Traces([own.trace for own in kinds], places)
        #: The stages' warnings, by record.
        self.notes: dict[int, list[str]] = defaultdict(list)
        #: Why a stage cannot take a record, by record.
        self.refusals: dict[int, JaxEcgError] = {}

    def __len__(self) -> int:
        return len(self.traces)

    def only(self, numbers: Int[np.ndarray, " chosen"]) -> "Signals":
        places = self.traces.places.only(numbers)
        used, kind = np.unique(places.kind, return_inverse=True)
        return Signals([self.kinds[k] for k in used.tolist()], places._replace(kind=kind))

    def replaced(self, others: Mapping[int, Signal]) -> "Signals":
        """With these in the place of the records of their numbers."""
        places, numbers = Places(*(x.copy() for x in self.traces.places)), list(others)
        places.kind[numbers] = len(self.kinds) + np.arange(len(numbers))
        places.member[numbers], places.length[numbers] = (
            0,
            [x.trace.length for x in others.values()],
        )
        return Signals([*self.kinds, *others.values()], places).only(np.arange(len(self)))

    def kind_of(self, record: int) -> Signal:
        return self.kinds[self.traces.places.kind[record]]

    @property
    def fs(self) -> Float[np.ndarray, " records"]:
        return self.traces.each([own.fs for own in self.kinds], float)

    def text(self, of_kind: Callable[[Signal], str]) -> Coded:
        return Coded.of(list(map(of_kind, self.kinds))).take(self.traces.places.kind)

    def lead_text(self, of_kind: Callable[[Signal], Sequence[str]]) -> Coded:
        """For each lead of each record in turn."""
        words = [of_kind(own) for own in self.kinds]
        first = np.cumsum([0, *map(len, words)])[self.traces.places.kind]
        rows, _ = ranges(first, self.traces.leads)
        return Coded.of([word for own in words for word in own]).take(rows)

    def by_lead(self, of_kind: Callable[[Signal], Any]) -> Float[np.ndarray, " leads"]:
        """For each lead of each record in turn. `of_kind` gives (leads,), or (records, leads)."""
        values = [of_kind(own) for own in self.kinds]
        values = [x.ravel() if isinstance(x, np.ndarray) else x for x in values]
        flat = np.concatenate([np.empty(0), *values])
        if len(self) == len(values) == 1 and len(flat) == self.kinds[0].trace.leads:
            return flat
        (kind, member, _, _), leads = self.traces.places, self.traces.leads
        return flat[ranges(np.cumsum([0, *map(len, values)])[kind] + member * leads, leads)[0]]

    def errors(self) -> dict[int, JaxEcgError]:
        """By record: what has kept its samples from being read so far, or a stage from it."""
        return self.refusals | self._by_record([own.stored.errors() for own in self.kinds])

    def warnings(self) -> dict[int, list[str]]:
        """By record, for those that have any. It may read the rest of their files."""
        found = self._by_record([own.stored.all_warnings() for own in self.kinds])
        every = sorted(found.keys() | self.notes.keys())
        return {k: list(dict.fromkeys([*found.get(k, ()), *self.notes.get(k, ())])) for k in every}

    def _by_record(self, by_member: Sequence[dict[int, Any]]) -> dict[int, Any]:
        if not any(by_member):
            return {}
        pairs = enumerate(zip(*(x.tolist() for x in self.traces.places[:2]), strict=True))
        return {k: by_member[kind][own] for k, (kind, own) in pairs if own in by_member[kind]}
