"""EDF, EDF+ and BDF (Kemp and Olivan 2003).

They are decoded here, since the libraries map or load a whole file and need it on a disk.
"""

import re
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt8

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import decoded_label
from jaxecg.io.readers.edf_plus import events_in, header_metadata
from jaxecg.io.readers.frames import from_24_bits, whole_read
from jaxecg.io.readers.joining import ALWAYS_PAUSED, check_gaps, check_pauses, joined, stretch
from jaxecg.io.record import Channel, Recording, check_channel, check_lead_count, missing_end
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.blobs import Blob
from jaxecg.words import counted

#: The width of each field that a signal has in the header.
_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filters": 80, "samples": 8,
}  # fmt: skip
_AT_ONCE_BYTES = 4 << 20
#: Writers round the onsets, some of them to milliseconds.
_ROUNDING_S = 0.0015
#: Onsets that stray further than this from the samples' clock give a warning.
_UNEVEN_S = 0.02
_ONSET = re.compile(rb"[-+]\d+(?:[.,]\d*)?(?=[\x14\x15])")


class _DataRecords(NamedTuple):
    blob: Blob
    offset: int
    #: In bytes, of a data record and of a sample.
    size: int
    width: int
    held: int

    def field(self, begin: int, end: int, first: int, last: int) -> UInt8[np.ndarray, "records n"]:
        """These bytes of each of these data records, without holding the others in memory."""
        rows, step = (
            np.empty((last - first, end - begin), np.uint8),
            max(_AT_ONCE_BYTES // self.size, 1),
        )
        for at in range(first, last, step):
            block = _block(self, at, min(at + step, last))
            rows[at - first : at - first + len(block)] = block[:, begin:end]
        return rows

    def read(self, begin: int, per_record: int, start: int, stop: int) -> Int[np.ndarray, " n"]:
        first, last = start // per_record, ceil_div(stop, per_record)
        raw = self.field(begin, begin + per_record * self.width, first, last)
        samples = from_24_bits(raw) if self.width == 3 else raw.ravel().view("<i2")
        return samples[start - first * per_record : stop - first * per_record]


# The leads of one record are read one after the other, from the same bytes.
@lru_cache(maxsize=2)
def _block(records: _DataRecords, first: int, last: int) -> UInt8[np.ndarray, "records size"]:
    start, stop = (records.offset + at * records.size for at in (first, last))
    return np.frombuffer(whole_read(records.blob, start, stop), np.uint8).reshape(-1, records.size)


def _number(field: bytes) -> float:
    """The number in a header field.

    Some writers use the decimal comma of their country, or pad with zero bytes.
    """
    return float(field.replace(b",", b".").strip(b" \0"))


def _signals(blob: Blob, count: int) -> list[dict[str, bytes]]:
    raw = blob.read(256, 256 * (count + 1))
    if len(raw) < 256 * count:
        raise JaxEcgError("its header is cut short; copy it again")
    fields = list(zip(_FIELDS.items(), accumulate(_FIELDS.values(), initial=0), strict=False))
    return [
        {name: raw[count * at + k * width :][:width] for (name, width), at in fields}
        for k in range(count)
    ]


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    blob = files.storage.content(source.path)
    start = blob.read(0, 256)
    count, declared = int(_number(start[252:256])), int(_number(start[236:244]))
    check_lead_count(count)
    signals, duration_s = _signals(blob, count), _number(start[244:252])
    width, offset = 3 if start[:1] == b"\xff" else 2, 256 * (count + 1)
    samples = [int(_number(signal["samples"])) for signal in signals]
    size = width * sum(samples)
    # A wrong size of the header does no harm if the data records fill the rest of the file.
    is_misstated = _number(start[184:192]) != offset and size and (blob.size - offset) % size
    if min(samples, default=0) < 0 or is_misstated:
        raise JaxEcgError("the sizes in its header do not add up; export it again")
    bounds = list(pairwise(accumulate((width * n for n in samples), initial=0)))
    records = _DataRecords(blob, offset, size, width, (blob.size - offset) // size if size else 0)
    warnings = missing_end(records.held, declared, "data record")
    if 0 < declared < records.held:
        held = counted(records.held, "data record")
        warnings += (f"it holds {held}, and its header declares {declared:,}",)

    channels, notes = [], []
    for signal, per_record, (begin, end) in zip(signals, samples, bounds, strict=True):
        if signal["label"][1:].strip(b" \0") == b"DF Annotations":
            notes.append((begin, end))
        elif per_record:
            fs = per_record / duration_s if duration_s else 0.0
            channels.append(_channel(signal, fs, records, begin, per_record))
            check_channel(channels[-1])
    if start[195:197] == b"+D" and channels and records.held:
        if not notes:
            raise JaxEcgError("it is discontinuous, but has no times; export it again")
        late_s = _onsets(records, *notes[0]) - duration_s * np.arange(records.held)
        channels, uneven = _with_pauses(channels, late_s - late_s[0])
        warnings += uneven
    return Recording(
        channels,
        warnings=warnings,
        metadata=lambda: header_metadata(start, _first_onset(records, notes)),
        events=lambda: events_in(_annotations(records, notes), _first_onset(records, notes)),
    )


def _first_onset(records: _DataRecords, notes: list[tuple[int, int]]) -> float:
    """The time of the first sample after the header's start, in seconds.

    The first sample may come later than the header's time, which has only whole seconds.
    """
    if not (notes and records.held):
        return 0.0
    match = _ONSET.match(records.blob.read(*(records.offset + at for at in notes[0])))
    return _number(match[0]) if match else 0.0


def _annotations(records: _DataRecords, notes: list[tuple[int, int]]) -> Iterator[bytes]:
    """The annotation bytes of some data records at a time, with a zero after each one's."""
    step = max(_AT_ONCE_BYTES // max(records.size, 1), 1)
    for first in range(0, records.held if notes else 0, step):
        for begin, end in notes:
            rows = records.field(begin, end, first, min(first + step, records.held))
            yield np.pad(rows, ((0, 0), (0, 1))).tobytes()


def _channel(
    signal: dict[str, bytes], fs: float, records: _DataRecords, begin: int, per_record: int
) -> Channel:
    try:
        low, high, lowest, highest = (_number(signal[name]) for name in list(_FIELDS)[3:7])
    except ValueError:
        low = high = lowest = highest = 0.0
    gain, baseline, unit = 1.0, 0.0, ""
    if high != low and highest != lowest:
        gain, unit = (highest - lowest) / (high - low), decoded_label(signal["unit"])
        baseline = lowest - low * gain
    dtype = np.dtype(np.int32 if records.width == 3 else np.int16)
    read, name = partial(records.read, begin, per_record), decoded_label(signal["label"])
    return Channel(name, unit, fs, records.held * per_record, dtype, read, gain, baseline)


def _onsets(records: _DataRecords, begin: int, end: int) -> Float[np.ndarray, " records"]:
    """The onset of each data record, with which its annotations begin."""
    starts = records.field(begin, min(end, begin + 40), 0, records.held)
    matches = [_ONSET.match(row.tobytes()) for row in starts]
    if None in matches:
        raise JaxEcgError(f"data record {matches.index(None) + 1} has no time; export it again")
    return np.array([_number(onset[0]) for onset in matches if onset])


def _with_pauses(
    channels: list[Channel], late_s: Float[np.ndarray, " records"]
) -> tuple[list[Channel], tuple[str, ...]]:
    """The channels with gaps for the pauses, and any warnings.

    `late_s` is how much later each data record begins than it would without pauses.
    """
    least_s = max(_ROUNDING_S, 0.5 / max(channel.fs for channel in channels))
    steps = np.diff(late_s, prepend=0)
    if (steps < -_UNEVEN_S).any():
        raise JaxEcgError(
            f"data record {np.argmax(steps < -_UNEVEN_S) + 1} begins before the one before it "
            "ends; export it again"
        )
    # An onset that is only late itself, and is followed by a timely one, is no pause.
    lasting_s = np.minimum.accumulate(late_s[::-1])[::-1]
    before_s = np.maximum.accumulate(np.append(0, late_s[:-1]))
    resumes = (steps > least_s) & ((lasting_s - before_s > least_s) | (steps > 2 * _UNEVEN_S))
    paused_s = np.maximum.accumulate(np.where(resumes, late_s, 0))
    check_pauses(paused_s[-1])
    runs = list(pairwise([0, *np.flatnonzero(resumes).tolist(), len(late_s)]))
    laid_out = []
    for channel in channels:
        each = channel.length // len(late_s)
        parts = [
            (a * each + round(paused_s[a] * channel.fs), stretch(channel, a * each, b * each))
            for a, b in runs
        ]
        laid_out.append(joined(channel._replace(length=parts[-1][0] + parts[-1][1].length), parts))
    check_gaps(laid_out, sum(channel.length for channel in channels), ALWAYS_PAUSED)
    stray_s = abs(late_s - paused_s).max()
    uneven = f"its clock is uneven: its data records' times stray {stray_s:.2g} s from its rate"
    return laid_out, (uneven,) if stray_s > _UNEVEN_S else ()
