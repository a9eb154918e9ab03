"""A record as the analysis takes it, from an array or from a file."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped
from numpy.typing import ArrayLike

from jaxecg.engine.arrays import as_waveform, offset_of
from jaxecg.engine.tiling import Codes, Waveform, codes_of
from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import Lead, choose_leads, ground_of_choice, millivolts_per
from jaxecg.io.readers import open_source
from jaxecg.io.record import Channel, Recording
from jaxecg.io.source import Hints, OpenFiles, Source, errors_naming, explain, read_checked
from jaxecg.slots import samples_per_slot
from jaxecg.words import one_each

_PROBE = 1024

Slice = Shaped[np.ndarray, "n leads"] | list[Shaped[np.ndarray, " n"]]


class StoredLeads:
    """Channels that are read as the engine asks for them.

    A failure to read is kept in `error`, so that it does not stop the other records of the batch.
    """

    #: How they were chosen, and what is doubtful about their recording, as `Recording` has it.
    ground: str = ""
    warnings: tuple[str, ...] = ()
    verify: Callable[[], list[str]] = list
    #: Whether their format presumes an ECG, and whether the file has other channels.
    is_presumed = has_others = False

    def __init__(self, channels: Sequence[Channel], path: str, names: Sequence[str] = ()) -> None:
        self.channels, self._path, self.names = channels, path, names
        #: Each channel's place in its recording, if they were chosen from one.
        self.numbers: Sequence[int] = ()
        self.error: JaxEcgError | None = None
        self._codes: Codes | None = None

    @property
    def is_vouched_for(self) -> bool:
        """Whether a name or the format says that they are an ECG."""
        return self.ground == "name" or self.is_presumed

    def __getitem__(self, span: slice) -> Slice:
        read = self._stored if self._codes else self.read
        return [read(channel, span.start, span.stop) for channel in self.channels]

    def _stored(self, channel: Channel, start: int, stop: int) -> Shaped[np.ndarray, " n"]:
        if not self.error:
            try:
                return read_checked(channel, start, stop, self._path)
            except JaxEcgError as error:
                self.error = error
        return np.zeros(stop - start, np.int16)

    def read(self, channel: Channel, start: int, stop: int) -> Shaped[np.ndarray, " n"]:
        """Stored values, with the physical sign and with NaN in gaps."""
        stored = self._stored(channel, start, stop)
        # Formats mark gaps with their lowest value, and a minimum is the cheapest test.
        if channel.invalid is not None and len(stored) and stored.min() <= channel.invalid:
            stored = np.where(stored == channel.invalid, np.nan, stored)
        return stored if channel.gain > 0 else np.negative(stored, dtype=float)

    def gains(self) -> Any:
        """What `read` gives for one of each channel's unit, above zero."""
        return [abs(channel.gain) for channel in self.channels]

    def baselines(self) -> Any:
        """The value that `read` gives for zero in each channel's unit."""
        return [
            channel.baseline if channel.gain > 0 else -channel.baseline for channel in self.channels
        ]

    def errors(self) -> dict[int, JaxEcgError]:
        """The reading error by record number. This is the one record 0, and a slab has many."""
        return {0: self.error} if self.error else {}

    def all_warnings(self) -> dict[int, list[str]]:
        """The warnings by record number, once the samples have been read."""
        try:
            collected = [*self.warnings, *self.verify()]
        except Exception as error:
            self.error, collected = self.error or explain(self._path, error), []
        return {0: collected} if collected else {}

    def _offset(self, channel: Channel) -> float:
        if channel.dtype.itemsize <= 2 and channel.dtype.kind != "f":
            return 0.0
        n = channel.length
        starts = [0] if n <= 64 * _PROBE else range(n // 14, n, n // 7 + 1)
        width = n if len(starts) == 1 else _PROBE
        offset = offset_of(np.concatenate([self.read(channel, at, at + width) for at in starts]))
        return offset if channel.dtype.kind == "f" else float(round(offset))

    def waveform(self, per_slot: int) -> Waveform:
        channels = self.channels
        offsets = [self._offset(channel) for channel in channels]
        self._codes = codes_of(
            np.result_type(*{channel.dtype for channel in channels}),
            [1 if channel.gain > 0 else -1 for channel in channels],
            offsets,
            [channel.invalid for channel in channels],
        )
        offset = np.array(offsets) if any(offsets) else None
        return Waveform(self, channels[0].length, len(channels), per_slot, offset, self._codes)

    def signal(self, time_scale: float) -> "Signal":
        fs = self.channels[0].fs
        scales = [(millivolts_per(c.unit) or np.nan) / abs(c.gain) for c in self.channels]
        return Signal(self.waveform(samples_per_slot(fs, time_scale)), fs, scales, self)


class Signal(NamedTuple):
    """A record, as the stages take it."""

    waveform: Waveform
    fs: float
    #: Millivolts for one unit of each lead's samples; NaN if that is unknown.
    millivolts: Sequence[float] | Float[np.ndarray, "*records leads"] = ()
    #: Where its samples come from. An array has no channels there.
    stored: StoredLeads = StoredLeads([], "")
    #: Sample indices that take the place of the detector's beats.
    beats: Int[np.ndarray, " beats"] | None = None
    #: Why the signal is empty, for a file without an ECG channel.
    no_channel: str = ""

    @property
    def lead_names(self) -> Sequence[str]:
        return self.stored.names or [""] * self.waveform.leads

    @property
    def units(self) -> Sequence[str]:
        """The unit of each lead, as its file states it."""
        return [channel.unit for channel in self.stored.channels] or [""] * self.waveform.leads

    @property
    def gains(self) -> Any:
        return self.stored.gains() if self.stored.channels else [1.0] * self.waveform.leads

    @property
    def baselines(self) -> Any:
        return self.stored.baselines() if self.stored.channels else [0.0] * self.waveform.leads

    @property
    def offsets(self) -> Any:
        """What is taken off its samples on their way to a device."""
        return np.zeros_like(self.gains) if self.waveform.offset is None else self.waveform.offset


def array_signal(
    signal: ArrayLike, fs: float, time_scale: float, unit: str | Sequence[str] | None = None
) -> Signal:
    waveform = as_waveform(signal, fs, time_scale)
    units = [unit or ""] * waveform.leads if unit is None or isinstance(unit, str) else unit
    if len(units) != waveform.leads:
        raise JaxEcgError(one_each(len(units), "unit", waveform.leads, "lead"))
    return Signal(waveform, float(fs), [millivolts_per(one) or np.nan for one in units])


class Undecided(NamedTuple):
    """A recording whose names do not say which channel is the ECG."""

    recording: Recording
    path: str


class Choice(NamedTuple):
    """The channels that were chosen as the ECG of an `Undecided` recording."""

    channels: list[Channel]
    warnings: tuple[str, ...] = ()

    def noted_in(self, recording: Recording) -> Recording:
        return recording._replace(warnings=recording.warnings + self.warnings)


def chosen_leads(
    recording: Recording, chosen: Sequence[Channel], path: str, ground: str
) -> StoredLeads:
    number_of = {id(channel): number for number, channel in enumerate(recording.channels)}
    numbers = [number_of[id(channel)] for channel in chosen]
    names = [channel.name or str(k) for channel, k in zip(chosen, numbers, strict=True)]
    leads = StoredLeads(chosen, path, names)
    leads.numbers, leads.ground = numbers, ground
    leads.warnings, leads.verify = recording.warnings, recording.verify
    leads.is_presumed = recording.presumed_ecg
    leads.has_others = len(recording.channels) > len(chosen)
    return leads


def open_leads(
    source: Source,
    hints: Hints,
    lead: Lead,
    time_scale: float,
    files: OpenFiles,
    inspect: Callable[[Recording], None] | None = None,
) -> Signal | Undecided:
    with errors_naming(source.path):
        recording = open_source(source, hints, files)
        if inspect:
            inspect(recording)
        if (ground := ground_of_choice(recording, lead)) == "signal":
            return Undecided(recording, source.path)
        leads = chosen_leads(recording, choose_leads(recording, lead), source.path, ground)
        return leads.signal(time_scale)
