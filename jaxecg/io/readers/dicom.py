"""DICOM waveforms, through pydicom."""

import io
import re
from collections import defaultdict
from functools import partial
from typing import Any, Literal

import numpy as np

from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.io.readers.dicom_metadata import dicom_metadata, first_code
from jaxecg.io.readers.joining import ALWAYS_PAUSED, check_gaps, check_pauses, joined
from jaxecg.io.record import Channel, Recording, check_channel, check_lead_count, in_memory
from jaxecg.io.source import Hints, OpenFiles, Source

ByteOrder = Literal["<", ">"]

#: SCP-ECG and IEEE 11073 (MDC) give the leads the same numbers.
_LEADS = {
    1: "I", 2: "II", 3: "V1", 4: "V2", 5: "V3", 6: "V4", 7: "V5", 8: "V6", 9: "V7", 10: "V2R",
    11: "V3R", 12: "V4R", 13: "V5R", 14: "V6R", 15: "V7R", 16: "X", 17: "Y", 18: "Z", 19: "CC5",
    20: "CM5", 61: "III", 62: "aVR", 63: "aVL", 64: "aVF", 65: "-aVR", 66: "V8", 67: "V9",
}  # fmt: skip
_LEAD_CODE = re.compile(r"(?:2:|5\.6\.3-9-)(\d+)")
_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8"}
#: Padding lasts four times as long as the signal rests at any other value, within these bounds.
_PADDING_S = 0.05, 0.5
_NO_RHYTHM = re.compile(r"median|averag|representative|template", re.IGNORECASE)


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    pydicom = import_extra("pydicom", "dicom")
    blob = files.storage.content(source.path)
    # From a file, pydicom would set aside whatever size a damaged element declares.
    dataset = pydicom.dcmread(io.BytesIO(blob.read(0, blob.size)))
    order: ByteOrder = "<" if dataset.original_encoding[1] else ">"
    groups = list(dataset.get("WaveformSequence", []))
    rhythms = [
        group for group in groups if not _NO_RHYTHM.search(str(group.get("MultiplexGroupLabel")))
    ]
    # Derived groups hold median beats, which are no recording.
    groups = [x for x in rhythms if x.get("WaveformOriginality") != "DERIVED"] or rhythms or groups
    timed: list[tuple[float, Channel]] = []
    for group in groups:
        check_lead_count(len(timed) + group.NumberOfWaveformChannels)
        start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
        for raw, definition in zip(
            _samples(group, order).T, group.ChannelDefinitionSequence, strict=True
        ):
            check_channel(channel := _channel(group, definition, raw, order))
            timed.append((start_s + float(definition.get("ChannelOffset") or 0), channel))
    warnings: tuple[str, ...] = ()
    if sum(group.get("MultiplexGroupTimeOffset") in (None, "") for group in groups) > 1:
        warnings = ("its groups of leads state no times, and are taken to begin together",)
    metadata = partial(dicom_metadata, dataset, min((start_s for start_s, _ in timed), default=0))
    return Recording(_on_one_clock(timed), True, warnings, metadata=metadata)


def _samples(group: Any, order: ByteOrder) -> np.ndarray:
    count, length = group.NumberOfWaveformChannels, group.NumberOfWaveformSamples
    if group.WaveformSampleInterpretation not in _TYPES:
        raise JaxEcgError("its samples are coded as sound is; export them as plain integers")
    dtype = np.dtype(_TYPES[group.WaveformSampleInterpretation])
    if len(group.WaveformData) < count * length * dtype.itemsize:
        raise JaxEcgError("its waveform is shorter than it declares; export it again")
    raw = np.frombuffer(group.WaveformData, dtype.newbyteorder(order), count * length)
    return raw.astype(dtype).reshape(length, count)


def _channel(group: Any, definition: Any, raw: np.ndarray, order: ByteOrder) -> Channel:
    code = partial(first_code, definition)
    name = code("ChannelSourceSequence", "CodeMeaning") or str(definition.get("ChannelLabel") or "")
    name = re.sub(r"^Lead | *\(.*\)$|, .*", "", name)
    if number := _LEAD_CODE.fullmatch(code("ChannelSourceSequence", "CodeValue")):
        name = _LEADS.get(int(number[1]), name)
    unit = code("ChannelSensitivityUnitsSequence", "CodeValue")
    step = float(definition.get("ChannelSensitivity") or 0)
    step, unit = (step, unit) if step else (1.0, "")
    step *= float(definition.get("ChannelSensitivityCorrectionFactor") or 1)
    fs, invalid = float(group.SamplingFrequency), None
    if padding := group.get("WaveformPaddingValue"):
        invalid = int(np.frombuffer(padding, raw.dtype.newbyteorder(order), 1)[0])
        raw, invalid = _with_padding_marked(raw, invalid, fs)
    baseline = -float(definition.get("ChannelBaseline") or 0) / step
    return in_memory(name, unit, fs, raw)._replace(
        gain=1 / step, baseline=baseline, invalid=invalid
    )


def _with_padding_marked(raw: np.ndarray, padding: int, fs: float) -> tuple[np.ndarray, int | None]:
    """The samples, and the value that marks their padding.

    Some writers pad with a value that the signal takes too, such as 0. Then only runs count.
    """
    is_padding = raw == padding
    if not is_padding.any():
        return raw, None
    others = raw[~is_padding]
    if not len(others) or padding < int(others.min()) - 1 or padding == np.iinfo(raw.dtype).min < 0:
        return raw, padding
    starts, ends = np.flatnonzero(np.diff(is_padding, prepend=False, append=False)).reshape(-1, 2).T
    run_s = (ends - starts) / fs
    held_s = np.diff(np.flatnonzero(np.diff(others)), prepend=-1).max(initial=0) / fs
    is_gap = run_s >= np.clip(4 * held_s, *_PADDING_S)
    # A filter may hold the line at 0 between the waves of each beat.
    if is_gap.sum() > max(3, len(raw) / fs / 3):
        is_gap = run_s >= 4 * _PADDING_S[1]
    is_gap |= padding > int(others.max()) + 1
    if not is_gap.any():
        return raw, None
    marked = raw.astype(np.result_type(raw.dtype, np.int16))
    invalid = int(np.iinfo(marked.dtype).min)
    if marked.min() == invalid:
        marked, invalid = marked.astype(np.int64), int(np.iinfo(np.int64).min)
    marked[np.flatnonzero(is_padding)[is_gap.repeat(ends - starts)]] = invalid
    return marked, invalid


def _on_one_clock(timed: list[tuple[float, Channel]]) -> list[Channel]:
    """The channels, each at its time. A lead that goes on in a later group stays one channel."""
    if len({start_s for start_s, _ in timed}) <= 1:
        return [channel for _, channel in timed]
    first_s = min(start_s for start_s, _ in timed)
    check_pauses(max(start_s for start_s, _ in timed) - first_s)
    by_lead: dict[tuple[str, str, float], list[tuple[int, Channel]]] = defaultdict(list)
    ends: dict[float, int] = defaultdict(int)
    for start_s, channel in timed:
        start = round((start_s - first_s) * channel.fs)
        by_lead[channel.name, channel.unit, channel.fs].append((start, channel))
        ends[channel.fs] = max(ends[channel.fs], start + channel.length)
    channels, repeated = [], []
    for parts in by_lead.values():
        layout, apart = (
            parts[0][1]._replace(length=ends[parts[0][1].fs]),
            list[tuple[int, Channel]](),
        )
        # A rhythm strip overlaps the lead's short stretch, and its name should find the strip.
        for start, part in sorted(parts, key=lambda group: -group[1].length):
            if any(start < at + other.length and at < start + part.length for at, other in apart):
                repeated.append(joined(layout, [(start, part)]))
            else:
                apart.append((start, part))
        channels.append(joined(layout, sorted(apart, key=lambda group: group[0])))
    check_gaps(channels + repeated, sum(channel.length for _, channel in timed), ALWAYS_PAUSED)
    return channels + repeated
