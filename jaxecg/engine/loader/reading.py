"""The stored samples of a batch of records, in groups that a device converts alike."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.anchors import ranges
from jaxecg.engine.buffers import Buffer
from jaxecg.engine.excerpts import Excerpts, Frame
from jaxecg.engine.signals import Choice, StoredLeads, Undecided
from jaxecg.engine.tiling import FLOATS, Waveform
from jaxecg.engine.waveforms import Waveforms
from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import (
    choose_leads,
    ecg_channels,
    ground_of_choice,
    has_no_unit,
    lead_number,
    millivolts_per,
)
from jaxecg.io.record import BETWEEN_WARNINGS, Channel, Recording
from jaxecg.io.source import Source, errors_naming

#: Widths are rounded up to this, so that nearby rates share a compiled program.
_WIDTH_STEP = 256
#: Finds the ECG among channels whose names do not tell.
Chooser = Callable[[Sequence[Undecided]], list[Choice | JaxEcgError]]
Opener = Callable[[Source], Recording]


class Form(NamedTuple):
    """What the user asked for."""

    fs: float
    #: The leads by name or index. None stands for the first ECG lead.
    leads: tuple[str | int | None, ...]
    samples: int
    #: The samples before a row's time.
    before: int
    #: What stands beyond a record's ends.
    outside: float
    size: int
    #: The unit of channels that state none.
    unit: str

    def frame(self, fs: float) -> Frame:
        return Frame(self.samples, self.before, fs / self.fs)


class Places(NamedTuple):
    """Where rows are cut."""

    #: The number of each row's record.
    record: Int[np.ndarray, " rows"]
    time_s: Float[np.ndarray, " rows"]
    #: The class of its beat, or -1.
    label: Int[np.ndarray, " rows"]

    def only(self, rows: Any) -> "Places":
        return Places(*(column[rows] for column in self))


class Group(NamedTuple):
    """Leads of one rate and type. The arrays have a row for each, and some rows to spare."""

    frame: Frame
    excerpts: Excerpts
    #: The row and the lead of the batch that each goes to. What lies beyond the batch is dropped.
    row: Int[np.ndarray, " rows"]
    lead: Int[np.ndarray, " rows"]


class Read(NamedTuple):
    ids: list[str]
    #: The places of the rows that could be read.
    places: Places
    lengths: Int[np.ndarray, " size"]
    groups: list[Group]
    failed: dict[str, str]
    #: Records that have none of the leads.
    without_leads: list[str]
    warnings: dict[str, str]


class _Leads(NamedTuple):
    """The leads of one record that have one rate and length."""

    record: int
    columns: list[int]
    stored: StoredLeads
    waveform: Waveform
    scale: list[float]
    shift: list[float]


def read_batch(
    sources: Sequence[Source], places: Places, form: Form, opener: Opener, choose: Chooser
) -> Read:
    """Reads the stored samples of one batch.

    Every one of the sources has a row among the places.
    """
    alike: dict[tuple[float, np.dtype, int], list[_Leads]] = defaultdict(list)
    longest, without_leads = {}, []
    recordings, errors = _opened(sources, opener)
    undecided = {
        number: Undecided(recording, sources[number].path)
        for number, recording in recordings.items()
        if None in form.leads and ground_of_choice(recording, None) == "signal"
    }
    choices = dict(zip(undecided, choose(list(undecided.values())), strict=True))
    for number, recording in recordings.items():
        source = sources[number]
        try:
            with errors_naming(source.path):
                if isinstance(choice := choices.get(number), JaxEcgError):
                    raise choice
                if choice:
                    recordings[number] = choice.noted_in(recording)
                leads = _leads_of(number, recording, source.path, form, choice)
                channels = [lead.stored.channels[0] for lead in leads]
                channels = channels or (ecg_channels(recording) or recording.channels)[:1]
        except JaxEcgError as error:
            errors[number] = str(error)
            continue
        longest[number] = max(
            (channel.length / channel.fs, channel.fs, channel.length) for channel in channels
        )
        without_leads += [] if leads else [source.id]
        for opened in leads:
            dtype = opened.waveform.codes.dtype if opened.waveform.codes else FLOATS
            alike[opened.stored.channels[0].fs, dtype, len(opened.columns)].append(opened)
    groups = [
        _group(alike_leads, fs, dtype, places, form)
        for (fs, dtype, _), alike_leads in alike.items()
    ]
    # Damage shows only as the samples are read.
    for group in alike.values():
        errors |= {lead.record: str(lead.stored.error) for lead in group if lead.stored.error}
    warnings = {}
    for number in longest.keys() - errors.keys():
        recording = recordings[number]
        # The checksum of a record that is cut would need all of it.
        is_whole = not places.time_s.any() and all(
            x.length / x.fs <= form.samples / form.fs for x in recording.channels
        )
        try:
            with errors_naming(sources[number].path):
                warnings[number] = (
                    recording.all_warnings() if is_whole else list(recording.warnings)
                )
        except JaxEcgError as error:
            errors[number] = str(error)
    sound = [number for number in longest if number not in errors]
    kept = np.flatnonzero(np.isin(places.record, sound))
    rows, places = np.full(len(places.record) + 1, form.size, np.int32), places.only(kept)
    rows[kept] = range(len(kept))
    return Read(
        [sources[number].id for number in places.record.tolist()],
        places,
        padded(_lengths([longest[k] for k in places.record.tolist()], places, form), form.size),
        [group._replace(row=rows[group.row]) for group in groups],
        {sources[number].id: errors[number] for number in sorted(errors)},
        without_leads,
        {sources[k].id: BETWEEN_WARNINGS.join(warnings[k]) for k in sound if warnings[k]},
    )


def _opened(
    sources: Sequence[Source], opener: Opener
) -> tuple[dict[int, Recording], dict[int, str]]:
    recordings, errors = {}, {}
    for number, source in enumerate(sources):
        try:
            recordings[number] = opener(source)
        except JaxEcgError as error:
            errors[number] = str(error)
    return recordings, errors


def _leads_of(
    record: int, recording: Recording, path: str, form: Form, choice: Choice | None
) -> list[_Leads]:
    if not any(channel.length for channel in recording.channels):
        raise JaxEcgError("it holds no samples; leave it out")
    names = tuple(channel.name for channel in recording.channels)
    alike: dict[tuple[float, int], dict[int, Channel]] = defaultdict(dict)
    for column, lead in enumerate(form.leads):
        if lead is None:
            (channel,) = choice.channels if choice else choose_leads(recording, None)
        elif (number := lead_number(names, lead)) is not None:
            channel = recording.channels[number]
        else:
            continue
        if channel.length:
            alike[channel.fs, channel.length][column] = channel
    parts = []
    for by_column in alike.values():
        channels = list(by_column.values())
        stored = StoredLeads(channels, path)
        waveform = stored.waveform(per_slot=1)
        offsets = [0.0] * waveform.leads if waveform.offset is None else waveform.offset
        scale = [_millivolts(channel, form.unit) / abs(channel.gain) for channel in channels]
        zeros = zip(offsets, stored.baselines(), scale, strict=True)
        shift = [(offset - baseline) * lead_offsets for offset, baseline, lead_offsets in zeros]
        parts.append(_Leads(record, list(by_column), stored, waveform, scale, shift))
    return parts


def _millivolts(channel: Channel, unit: str) -> float:
    if millivolts := millivolts_per(channel.unit):
        return millivolts
    name = f"lead {channel.name!r}" if channel.name else "its lead"
    if not has_no_unit(channel.unit):
        raise JaxEcgError(f"{name} is in {channel.unit}, which is no voltage; choose other leads")
    if millivolts := millivolts_per(unit):
        return millivolts
    raise JaxEcgError(f'{name} states no unit; say which it is, for example with unit="mV"')


def _lengths(longest: Sequence[Any], places: Places, form: Form) -> Int[np.ndarray, " rows"]:
    """Each row's samples up to the end of its longest lead."""
    _, fs, length = np.reshape(longest, (-1, 3)).T
    after = np.ceil(((length - np.rint(places.time_s * fs)) * form.fs / fs).round(6))
    return (after + form.before).clip(0, form.samples).astype(np.int32)


def padded(values: np.ndarray, size: int, fill: int = 0) -> np.ndarray:
    whole = np.full((size, *values.shape[1:]), fill, values.dtype)
    whole[: len(values)] = values
    return whole


def _group(
    group: Sequence[_Leads], fs: float, dtype: np.dtype, places: Places, form: Form
) -> Group:
    """The leads as a `Group`. Its `row` numbers the places, and is -1 in spare rows."""
    by_record = np.lexsort((places.time_s, places.record))
    numbers, ordered = np.array([lead.record for lead in group]), places.record[by_record]
    first = ordered.searchsorted(numbers)
    row, member = ranges(first, ordered.searchsorted(numbers, "right") - first)
    row, waveforms, frame = by_record[row], [lead.waveform for lead in group], form.frame(fs)
    anchor = np.rint(places.time_s[row] * fs).astype(np.int64)
    length = np.array([waveform.length for waveform in waveforms])[member]
    # Nothing is made up for a time beyond the end of these leads.
    inside = frame.inside(anchor, length) * (anchor < length)[:, None]

    step, leads = _WIDTH_STEP if frame.reach else 1, waveforms[0].leads
    # In steps of four, so that few sizes are compiled.
    size = max(min(4 ** ceil_div((len(row) - 1).bit_length(), 2), form.size), len(row))
    buffer = Buffer(size, leads, ceil_div(frame.stored_width, step) * step, dtype)
    buffer.fill_excerpts(
        Waveforms(waveforms), member, np.minimum(anchor, length - 1) - frame.stored_before
    )

    def of_leads(field: str, dtype: type) -> np.ndarray:
        values: np.ndarray = np.array([getattr(lead, field) for lead in group], dtype)
        return padded(values[member].ravel(), size * leads)

    calibration = of_leads("scale", np.float32), of_leads("shift", np.float32)
    excerpts = Excerpts(buffer.stored(), *calibration, padded(inside, size).repeat(leads, axis=0))
    return Group(
        frame, excerpts, padded(row, size, -1).repeat(leads), of_leads("columns", np.int32)
    )
