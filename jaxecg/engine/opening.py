"""Opening many records, of which those in a shard are mostly alike.

Checking twelve channels and choosing among them takes longer than reading ten seconds of each. So
that is done for the first record of each layout, and the others differ only in place and gain.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.signals import Signal, Slice, StoredLeads, Undecided, open_leads
from jaxecg.engine.tiling import Trace
from jaxecg.io.leads import Lead, millivolts_per
from jaxecg.io.record import Channel
from jaxecg.io.shards.reader import Shard
from jaxecg.io.source import Hints, OpenFiles, Source, explain


class _Layout(NamedTuple):
    """What the chosen leads of some records have in common."""

    names: Sequence[str]
    ground: str
    numbers: Int[np.ndarray, " leads"]
    dtype: str
    #: Where each begins, counted from the first of them.
    starts: list[int]
    #: They follow one another, so all can be read at once.
    adjacent: bool
    millivolts_a_unit: Float[np.ndarray, " leads"]
    signal: Signal


class _ShardLeads(StoredLeads):
    def __init__(self, source: Source, files: OpenFiles, layout: _Layout, start: int) -> None:
        self._source, self._files, self._layout, self._start = source, files, layout, start
        self.names, self.ground, self.error = layout.names, layout.ground, None

    def _shard(self) -> Shard:
        return self._files.get(self._source.path, Shard)

    @cached_property
    def channels(self) -> Sequence[Channel]:  # type: ignore[override]
        every = self._shard().recording(self._source.row or 0).channels
        return [every[number] for number in self._layout.numbers]

    def baselines(self) -> Sequence[float]:
        return self._shard().baselines(self._source.row or 0).take(self._layout.numbers).tolist()

    def __getitem__(self, span: slice) -> Slice:
        layout, count = self._layout, span.stop - span.start
        leads = len(layout.starts)
        if not self.error:
            try:
                read, at = self._shard().read, self._start + span.start
                if leads == 1 or (layout.adjacent and count == layout.signal.trace.length):
                    return read(layout.dtype, at, 0, leads * count).reshape(leads, count).T
                return [read(layout.dtype, at + k, 0, count) for k in layout.starts]
            except Exception as error:
                self.error = explain(self._source.path, error)
        return np.zeros((count, leads), layout.dtype)


class Opener:
    def __init__(self, hints: Hints, lead: Lead, time_scale: float, files: OpenFiles) -> None:
        self._settings, self._files = (hints, lead, time_scale), files
        self._layouts: dict[tuple[str, Hashable], _Layout] = {}

    def open(self, source: Source) -> Signal | Undecided:
        """As `open_leads` does."""
        if source.format != "shard" or source.problem:
            return open_leads(source, *self._settings, self._files)
        try:
            shard = self._files.get(source.path, Shard)
            key, starts, gains = shard.layout(shard.row_of(source))
        except Exception as error:
            raise explain(source.path, error) from error
        if layout := self._layouts.get((source.path, key)):
            leads = _ShardLeads(source, self._files, layout, starts.item(layout.numbers[0]))
            leads.warnings = shard.warnings(source.row or 0)
            trace, fs, *_ = layout.signal
            millivolts = layout.millivolts_a_unit / gains.take(layout.numbers)
            return Signal(Trace(leads, *trace[1:]), fs, millivolts, leads)
        if isinstance(signal := open_leads(source, *self._settings, self._files), Undecided):
            return signal
        first = signal.stored
        # Wider samples have an offset of their own.
        dtype, *others = {channel.dtype for channel in first.channels}
        if signal.trace.codes and dtype.itemsize <= 2 and not others:
            own = (starts[list(first.numbers)] - starts[first.numbers[0]]).tolist()
            self._layouts[source.path, key] = _Layout(
                first.names,
                first.ground,
                np.array(first.numbers),
                dtype.name,
                own,
                own == [lead * signal.trace.length for lead in range(len(own))],
                np.array([millivolts_per(c.unit) or np.nan for c in first.channels]),
                signal,
            )
        return signal
