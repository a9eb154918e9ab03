"""The stored samples of a batch of records, in groups that a device converts alike."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp.resample import interpolation_reach
from jaxecg.engine.buffers import Buffer
from jaxecg.engine.decoding import Stored
from jaxecg.engine.signals import Choice, StoredLeads, Undecided
from jaxecg.engine.tiling import FLOATS, Pieces, Trace
from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import (
    choose_leads,
    ecg_channels,
    ground_of_choice,
    has_no_unit,
    lead_number,
    millivolts_per,
)
from jaxecg.io.readers import open_source
from jaxecg.io.record import BETWEEN_WARNINGS, Channel, Recording
from jaxecg.io.source import Hints, OpenFiles, Source, errors_naming

#: Widths are rounded up to this, so that nearby rates share a compiled program.
_WIDTH_STEP = 256
#: Finds the ECG among channels whose names do not tell.
Chooser = Callable[[Sequence[Undecided]], list[Choice | JaxEcgError]]


class Form(NamedTuple):
    """What the user asked for."""

    fs: float
    #: None stands for the first ECG lead.
    leads: tuple[str | int | None, ...]
    samples: int
    size: int
    #: Of channels that state none.
    unit: str


class Group(NamedTuple):
    """Leads of one rate and type. The arrays have a row for each, and some rows to spare."""

    fs: float
    stored: Stored
    #: Millivolts are `value * scale + shift`.
    scale: Float[np.ndarray, " rows"]
    shift: Float[np.ndarray, " rows"]
    #: Where each goes in the batch; a row beyond it is dropped.
    record: Int[np.ndarray, " rows"]
    lead: Int[np.ndarray, " rows"]
    length: Int[np.ndarray, " rows"]


class Read(NamedTuple):
    ids: list[str]
    lengths: Int[np.ndarray, " size"]
    groups: list[Group]
    failed: dict[str, str]
    #: Records that have none of the leads.
    without_leads: list[str]
    warnings: dict[str, str]


class _Leads(NamedTuple):
    """Those of one record that have one rate and length."""

    record: int
    columns: list[int]
    stored: StoredLeads
    trace: Trace
    scale: list[float]
    shift: list[float]


def read_batch(
    sources: Sequence[Source], form: Form, hints: Hints, files: OpenFiles, choose: Chooser
) -> Read:
    alike: dict[tuple[float, np.dtype, int], list[_Leads]] = defaultdict(list)
    lengths, without_leads = {}, []
    recordings, errors = _opened(sources, hints, files)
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
                found = _leads_of(number, recording, source.path, form, choice)
                channels = [own.stored.channels[0] for own in found]
                channels = channels or (ecg_channels(recording) or recording.channels)[:1]
        except JaxEcgError as error:
            errors[number] = str(error)
            continue
        lengths[number] = max(_length(channel, form) for channel in channels)
        without_leads += [] if found else [source.id]
        for own in found:
            dtype = own.trace.codes.dtype if own.trace.codes else FLOATS
            alike[own.stored.channels[0].fs, dtype, len(own.columns)].append(own)
    buffers = [_filled(group, fs, dtype, form) for (fs, dtype, _), group in alike.items()]
    # Damage shows only as the samples are read.
    for group in alike.values():
        errors |= {own.record: str(own.stored.error) for own in group if own.stored.error}
    warnings = {}
    for number in lengths.keys() - errors.keys():
        recording = recordings[number]
        # The checksum of a record that is cut would need all of it.
        is_whole = all(x.length / x.fs <= form.samples / form.fs for x in recording.channels)
        try:
            with errors_naming(sources[number].path):
                warnings[number] = (
                    recording.all_warnings() if is_whole else list(recording.warnings)
                )
        except JaxEcgError as error:
            errors[number] = str(error)
    sound = [number for number in lengths if number not in errors]
    rows = np.full(len(sources), form.size)
    rows[sound] = range(len(sound))
    return Read(
        [sources[number].id for number in sound],
        _padded([lengths[number] for number in sound], form.size, 0, np.int32),
        [_group(*own, rows, form) for own in zip(alike.values(), buffers, strict=True)],
        {sources[number].id: errors[number] for number in sorted(errors)},
        without_leads,
        {sources[k].id: BETWEEN_WARNINGS.join(warnings[k]) for k in sound if warnings[k]},
    )


def _opened(
    sources: Sequence[Source], hints: Hints, files: OpenFiles
) -> tuple[dict[int, Recording], dict[int, str]]:
    recordings, errors = {}, {}
    for number, source in enumerate(sources):
        try:
            recordings[number] = open_source(source, hints, files)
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
    found = []
    for by_column in alike.values():
        channels = list(by_column.values())
        stored = StoredLeads(channels, path)
        trace = stored.trace(per_slot=1)
        offsets = [0.0] * trace.leads if trace.offset is None else trace.offset
        scale = [_millivolts(channel, form.unit) / abs(channel.gain) for channel in channels]
        shift = [
            (offset - math.copysign(1, channel.gain) * channel.baseline) * own
            for channel, offset, own in zip(channels, offsets, scale, strict=True)
        ]
        found.append(_Leads(record, list(by_column), stored, trace, scale, shift))
    return found


def _millivolts(channel: Channel, unit: str) -> float:
    if millivolts := millivolts_per(channel.unit):
        return millivolts
    name = f"lead {channel.name!r}" if channel.name else "its lead"
    if not has_no_unit(channel.unit):
        raise JaxEcgError(f"{name} is in {channel.unit}, which is no voltage; choose other leads")
    if millivolts := millivolts_per(unit):
        return millivolts
    raise JaxEcgError(f'{name} states no unit; say which it is, for example with unit="mV"')


def _length(channel: Channel, form: Form) -> int:
    """The samples at the new rate that lie within the channel's duration."""
    return min(math.ceil(round(channel.length * form.fs / channel.fs, 6)), form.samples)


def _filled(group: Sequence[_Leads], fs: float, dtype: np.dtype, form: Form) -> Buffer:
    reach, width = 0, form.samples
    if fs != form.fs:
        reach = interpolation_reach(fs / form.fs)
        needed = math.ceil(form.samples * fs / form.fs) + 2 * reach
        width = ceil_div(needed, _WIDTH_STEP) * _WIDTH_STEP
    # In steps of four, so that few sizes are compiled.
    rows = min(4 ** ceil_div((len(group) - 1).bit_length(), 2), form.size)
    buffer, every = Buffer(rows, group[0].trace.leads, width, dtype), np.arange(len(group))
    pieces = Pieces(every, np.full(len(group), -reach), 0 * every, 0 * every)
    buffer.fill(slice(len(group)), [own.trace for own in group], pieces)
    return buffer


def _padded(values: Sequence[float], size: int, fill: int, dtype: type) -> np.ndarray:
    return np.array([*values, *[fill] * (size - len(values))], dtype)


def _group(
    group: Sequence[_Leads], buffer: Buffer, rows: Int[np.ndarray, " records"], form: Form
) -> Group:
    stored, leads = buffer.stored(), group[0].trace.leads
    size = len(stored.span)
    lengths = [_length(own.stored.channels[0], form) for own in group]
    return Group(
        group[0].stored.channels[0].fs,
        stored,
        _padded([x for own in group for x in own.scale], size, 0, np.float32),
        _padded([x for own in group for x in own.shift], size, 0, np.float32),
        _padded(
            rows[[own.record for own in group]].repeat(leads).tolist(), size, form.size, np.int32
        ),
        _padded([x for own in group for x in own.columns], size, 0, np.int32),
        _padded(np.repeat(lengths, leads).tolist(), size, 0, np.int32),
    )
