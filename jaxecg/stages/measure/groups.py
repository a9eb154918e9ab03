"""Records by their leads, and what was measured in those that have the same."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.signal_columns import Signals
from jaxecg.stages.measure.montage import ReportedLeads, reported_leads

Numbers = Int[np.ndarray, " records"]
#: Median beats stay in the arrays that a device gave them in, since joining them would cost more
#: than all else. Each is (records, leads, samples).
Parts = Sequence[Float[np.ndarray, "_ _ _"]]


class MeasuredGroup(NamedTuple):
    """Records whose leads are the same, and what was measured in them."""

    records: Numbers
    leads: ReportedLeads
    #: A `Measurement` of NumPy arrays, with a row for each record. Its samples are `Parts`.
    measurement: Any
    beats: Float[np.ndarray, " records"]
    rr_ms: Float[np.ndarray, " records"]


class Layouts:
    """The leads of all records."""

    def __init__(self, signals: Signals) -> None:
        numbers: dict[tuple[str, ...], int] = {}
        by_kind = [numbers.setdefault(tuple(x.lead_names), len(numbers)) for x in signals.kinds]
        #: For each record, a number in `reported`.
        self.number = signals.waveforms.each(by_kind)
        self.reported = list(map(reported_leads, numbers))
        self._counts = signals.waveforms.leads
        self._first = self._counts.cumsum() - self._counts
        millivolts, gains = (
            signals.by_lead(x) for x in (lambda x: x.millivolts, lambda x: x.gains)
        )
        #: For each lead of each record in turn. One without a voltage unit stays in its own.
        self.lacks_unit = np.isnan(millivolts)
        self.scale = np.where(self.lacks_unit, 1 / gains, millivolts).astype(np.float32)

    def leads_of(self, records: Numbers) -> Int[np.ndarray, "records leads"]:
        """The places of these records' leads among all leads. The records have equally many."""
        return self._first[records, None] + np.arange(self._counts[records[0]])


def joined(results: Sequence[Any]) -> Any:
    """One `Measurement` of several, as a `MeasuredGroup` has it."""
    samples, *others = zip(*results, strict=True)
    return results[0]._make((samples, *map(np.concatenate, others)))


def only(parts: Parts, chosen: Bool[np.ndarray, " records"]) -> Parts:
    """The chosen rows of the parts. Nothing is copied."""
    if chosen.all():
        return parts
    kept = []
    for part, part_chosen in zip(
        parts, np.split(chosen, np.cumsum([*map(len, parts)])), strict=False
    ):
        edges = np.flatnonzero(np.diff(part_chosen, prepend=False, append=False)).reshape(-1, 2)
        kept += [part[first:stop] for first, stop in edges.tolist()]
    return kept
