"""WFDB records. Formats 16 and 212 in plain records are decoded here, all else by wfdb."""

import math
import os.path
from collections import defaultdict
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.frames import FrameFile
from jaxecg.io.readers.wfdb.header import (
    Header,
    SignalLine,
    any_header,
    header_lines,
    is_multi_segment,
    plain_header,
    record_name,
)
from jaxecg.io.readers.wfdb.segments import join_segments
from jaxecg.io.record import Channel, Recording, check_lead_count
from jaxecg.io.source import Hints, OpenFiles, Source

#: For each storage format: the bits of a sample, and the bytes that it takes if that is fixed.
_FORMATS: dict[str, tuple[int, float | None]] = {
    "8": (32, 1), "16": (16, 2), "24": (24, 3), "32": (32, 4), "61": (16, 2), "80": (8, 1),
    "160": (16, 2), "212": (12, 1.5), "310": (10, 4 / 3), "311": (10, 4 / 3),
    "508": (8, None), "516": (16, None), "524": (24, None),
}  # fmt: skip
_INT16, _INT32 = np.dtype(np.int16), np.dtype(np.int32)


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    lines = header_lines(source.path)
    if is_multi_segment(lines):
        return Recording(join_segments(source.path, lines, open_segment), presumed_ecg=True)
    return Recording(open_segment(source.path, lines), presumed_ecg=True)


def open_segment(path: str, lines: list[str]) -> list[Channel]:
    declared = lines[0].split()[1:2]
    check_lead_count(max(len(lines) - 1, int(declared[0]) if declared else 0))
    plain = plain_header(lines)
    header = plain or any_header(path)
    by_file = defaultdict(list)
    for number, signal in enumerate(header.signals):
        by_file[signal.file].append(number)
    folder = os.path.dirname(path)  # noqa: PTH120 (pathlib is slow for 800,000 records)
    paths = {name: os.path.join(folder, name) for name in by_file if name != "~"}  # noqa: PTH118
    frames = _frame_count(header, {paths[name]: by_file[name] for name in paths})

    library = _Library(path, frames, whole=header.length is None)
    reads = {number: partial(library.read, header, number) for number in range(len(header.signals))}
    for name, numbers in by_file.items() if plain else ():
        first = header.signals[numbers[0]]
        if all(header.signals[number].format == first.format for number in numbers):
            file = FrameFile(paths[name], first.byte_offset, len(numbers), first.format == "212")
            reads |= {number: partial(file.read, column) for column, number in enumerate(numbers)}

    channels = []
    for number, signal in enumerate(header.signals):
        bits = _FORMATS.get(signal.format, (16,))[0]
        channels.append(
            Channel(
                signal.name, signal.unit, header.fs * signal.per_frame, frames * signal.per_frame,
                _INT16 if bits <= 16 else _INT32, reads[number], signal.gain, signal.baseline,
                None if signal.format == "8" else -(1 << bits - 1),
            )
        )  # fmt: skip
    return channels


def _frame_count(header: Header, files: dict[str, list[int]]) -> int:
    """The header's length, checked against each file before anything is allocated."""
    length = header.length
    for path, numbers in files.items():
        first = header.signals[numbers[0]]
        if first.format not in _FORMATS:
            raise JaxEcgError(f"{first.format} is no WFDB storage format; correct the header")
        size = os.stat(path).st_size  # noqa: PTH116
        width, per_sample = (
            sum(header.signals[k].per_frame for k in numbers),
            _FORMATS[first.format][1],
        )
        if per_sample is None:
            import soundfile

            held = (soundfile.info(path).frames - first.byte_offset) // first.per_frame
        else:
            held = math.floor(max(size - first.byte_offset, 0) / (per_sample * width) + 1e-6)
        if length is None:
            length = held
        if held < length or any(header.signals[k].skew > length for k in numbers):
            raise JaxEcgError(
                f"the header declares {length} samples, but {Path(path).name} holds only {held}: "
                "the file is truncated or the header is wrong; copy both again"
            )
    return length or 0


class _Library:
    def __init__(self, path: str, frames: int, whole: bool) -> None:
        self.path, self.frames, self.whole = path, frames, whole

    def read(self, header: Header, number: int, start: int, stop: int) -> np.ndarray:
        signal = header.signals[number]
        first, last = start // signal.per_frame, ceil_div(stop, signal.per_frame)
        # wfdb reads a part only if the header has a length and the samples are no differences.
        if self.whole or signal.format == "8":
            first, last = 0, self.frames
        skipped = first * signal.per_frame
        samples = _digital(self, number, signal, first, last)[start - skipped : stop - skipped]
        return samples.astype(_INT16 if _FORMATS[signal.format][0] <= 16 else _INT32)


@lru_cache(maxsize=1)
def _digital(
    library: _Library, number: int, signal: SignalLine, first: int, last: int
) -> np.ndarray:
    import wfdb

    # wfdb fails on big-endian integers, but gives their physical values.
    physical = signal.format == "61"
    found = wfdb.rdrecord(
        record_name(library.path),
        sampfrom=first,
        sampto=None if library.whole else last,
        channels=[number],
        physical=physical,
        smooth_frames=False,
    )
    if physical:
        stored = np.round(found.e_p_signal[0] * signal.gain + signal.baseline)
        return np.nan_to_num(stored, nan=np.iinfo(np.int16).min)
    return found.e_d_signal[0]
