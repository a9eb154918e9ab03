"""Multi-segment WFDB records as one record, with gaps where a segment lacks a signal."""

from bisect import bisect_right
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.wfdb.header import header_lines, is_multi_segment, record_name
from jaxecg.io.record import Channel, check_channel


def join_segments(
    path: str, lines: list[str], open_segment: Callable[[str, list[str]], list[Channel]]
) -> list[Channel]:
    import wfdb

    header = wfdb.rdheader(record_name(path))
    segments: list[tuple[int, int, list[Channel]]] = []
    frames = 0
    for name, length in zip(header.seg_name, header.seg_len, strict=True):
        if name != "~":
            own = str(Path(path).with_name(f"{name}.hea"))
            if is_multi_segment(own_lines := header_lines(own)):
                raise JaxEcgError(f"its segment {name} has segments itself; correct the header")
            segments.append((frames, length, open_segment(own, own_lines)))
        frames += length
    if header.sig_len not in (None, frames):
        raise JaxEcgError(
            f"the header declares {header.sig_len} samples, but its segments add up to {frames}; "
            "copy it again"
        )
    joined = []
    for number, layout in enumerate(segments[0][2] if segments else []):
        per_frame = round(layout.fs / header.fs)
        parts = []
        for start, length, channels in segments:
            same = [channel for channel in channels if channel.name == layout.name]
            same = channels[number : number + 1] if header.layout == "fixed" else same
            if same and length:
                check_channel(same[0])
                if same[0].length < length * per_frame or same[0].fs != layout.fs:
                    raise JaxEcgError("a segment is shorter than the header says; copy it again")
                parts.append((start * per_frame, same[0]._replace(length=length * per_frame)))
        joined.append(_joined(layout._replace(length=frames * per_frame), parts))
    return joined


def _joined(layout: Channel, parts: list[tuple[int, Channel]]) -> Channel:
    """Integers stay integers unless the segments differ in gain or baseline."""
    scales = {(part.gain, part.baseline) for _, part in parts}
    if len(scales) == 1:
        dtype = np.result_type(*{part.dtype for _, part in parts})
        (gain, baseline), invalid = scales.pop(), int(np.iinfo(dtype).min)
    else:
        dtype, gain, baseline, invalid = np.dtype(np.float64), 1.0, 0.0, None
    starts = [start for start, _ in parts]

    def read(start: int, stop: int) -> np.ndarray:
        samples = np.full(stop - start, np.nan if invalid is None else invalid, dtype)
        for at, part in parts[max(bisect_right(starts, start) - 1, 0) : bisect_right(starts, stop)]:
            begin, end = max(start - at, 0), min(stop - at, part.length)
            if begin < end:
                into = samples[at + begin - start : at + end - start]
                if invalid is None:
                    into[:] = part.physical(begin, end)
                else:
                    np.copyto(into, stored := part.read(begin, end), where=stored != part.invalid)
        return samples

    unit = parts[0][1].unit if parts else layout.unit
    return layout._replace(
        unit=unit, dtype=dtype, read=read, gain=gain, baseline=baseline, invalid=invalid
    )
