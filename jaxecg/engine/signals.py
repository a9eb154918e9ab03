"""A record as the analysis takes it: its leads together and one by one, from arrays or files."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped
from numpy.typing import ArrayLike

from jaxecg.engine.arrays import as_trace, offset_of, trace_of
from jaxecg.engine.tiling import Trace
from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import Lead, choose_leads, millivolts_per
from jaxecg.io.readers import open_source
from jaxecg.io.record import Channel
from jaxecg.io.source import Hints, OpenFiles, Source, errors_naming, read_checked
from jaxecg.slots import samples_per_slot

_PROBE = 1024


class Signal(NamedTuple):
    together: Trace
    leads: Sequence[Trace]
    fs: float
    #: Millivolts for one unit of each lead's samples; NaN if that is unknown.
    millivolts: Sequence[float]


def array_signal(
    signal: ArrayLike, fs: float, time_scale: float, unit: str | Sequence[str] | None = None
) -> Signal:
    trace = as_trace(signal, fs, time_scale)
    leads = [trace]
    if trace.leads > 1:
        leads = [trace_of(lead, trace.per_slot) for lead in np.asarray(trace.samples).T]
    units = [unit or ""] * len(leads) if unit is None or isinstance(unit, str) else unit
    if len(units) != len(leads):
        raise JaxEcgError(f"there are {len(units)} units for {len(leads)} leads; give one each")
    return Signal(trace, leads, float(fs), [millivolts_per(one) or np.nan for one in units])


class StoredLeads:
    """Channels that are read as the engine asks for them.

    A failure to read is kept in `error`, so that it does not stop the other records of the batch.
    """

    def __init__(self, channels: Sequence[Channel], path: str, names: Sequence[str] = ()) -> None:
        self.channels, self._path, self.names = channels, path, list(names)
        self.error: JaxEcgError | None = None

    def read(self, channel: Channel, start: int, stop: int) -> Shaped[np.ndarray, " n"]:
        """Stored values, with the physical sign and with NaN in gaps."""
        try:
            stored = read_checked(channel, start, stop, self._path) if not self.error else None
        except JaxEcgError as error:
            self.error, stored = error, None
        if stored is None:
            return np.zeros(stop - start, np.int16)
        # Formats mark gaps with their lowest value, and a minimum is the cheapest test.
        if channel.invalid is not None and len(stored) and stored.min() <= channel.invalid:
            stored = np.where(stored == channel.invalid, np.nan, stored)
        return stored if channel.gain > 0 else np.negative(stored, dtype=float)

    def _offset(self, channel: Channel) -> float:
        if channel.dtype.itemsize <= 2 and channel.dtype.kind != "f":
            return 0.0
        n = channel.length
        starts = [0] if n <= 64 * _PROBE else range(n // 14, n, n // 7 + 1)
        width = n if len(starts) == 1 else _PROBE
        return offset_of(np.concatenate([self.read(channel, at, at + width) for at in starts]))

    def signal(self, time_scale: float) -> Signal:
        fs, length = self.channels[0].fs, self.channels[0].length
        per_slot = samples_per_slot(fs, time_scale)
        offsets = np.array([self._offset(channel) for channel in self.channels])
        leads = [
            Trace(_Slices(self, [channel]), length, 1, per_slot, offset)
            for channel, offset in zip(self.channels, offsets, strict=True)
        ]
        together = leads[0]
        if len(leads) > 1:
            together = Trace(_Slices(self, self.channels), length, len(leads), per_slot, offsets)
        scales = [(millivolts_per(c.unit) or np.nan) / abs(c.gain) for c in self.channels]
        return Signal(together, leads, fs, scales)


def open_leads(
    source: Source, hints: Hints, lead: Lead, time_scale: float, files: OpenFiles
) -> tuple[StoredLeads, Signal]:
    with errors_naming(source.path):
        recording = open_source(source, hints, files)
        chosen = choose_leads(recording, lead)
        names = [channel.name or str(recording.channels.index(channel)) for channel in chosen]
        leads = StoredLeads(chosen, source.path, names)
        return leads, leads.signal(time_scale)


class _Slices:
    def __init__(self, owner: StoredLeads, channels: Sequence[Channel]) -> None:
        self._owner, self._channels = owner, channels

    def __getitem__(self, span: slice) -> Shaped[np.ndarray, "n ..."]:
        leads = [self._owner.read(channel, span.start, span.stop) for channel in self._channels]
        return leads[0] if len(leads) == 1 else np.stack(leads).T
