"""Stretches of one channel as a whole, with gaps between them."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.record import Channel
from jaxecg.words import counted

#: A gap takes as much room and time as samples do. So the gaps of a record may hold this many
#: samples, or so many times more than its files do.
_ALWAYS_UNSTORED, _MOST_UNSTORED_RATIO = 1 << 28, 100
#: Formats that give each stretch its time allow more, since event recorders write them.
MOST_PAUSED_S, ALWAYS_PAUSED = 7 * 86400, 1 << 30


def check_pauses(seconds: float) -> None:
    if not seconds <= MOST_PAUSED_S:
        raise JaxEcgError(
            f"its pauses last {seconds / 86400:.3g} days, and the limit is "
            f"{MOST_PAUSED_S // 86400}; split it at the longest one"
        )


def check_gaps(channels: Sequence[Channel], stored: int, always: int = _ALWAYS_UNSTORED) -> None:
    """Raises if the gaps are beyond the limit.

    Of these channels' samples, the files hold `stored`.
    """
    unstored = sum(channel.length for channel in channels) - stored
    if unstored > (limit := max(always, _MOST_UNSTORED_RATIO * stored)):
        raise JaxEcgError(
            f"it declares {counted(unstored, 'sample')} that it does not hold, and the limit is "
            f"{limit:,}; correct its header, or split it at its longest gap"
        )


def joined(layout: Channel, parts: Sequence[tuple[int, Channel]]) -> Channel:
    """The parts as one channel, with gaps between them.

    Each part comes with its first sample, in order. `layout` gives the name, rate and length.

    Integers stay integers unless the parts differ in gain or baseline.
    """
    if len(parts) == 1 and (parts[0][0], parts[0][1].length) == (0, layout.length):
        return parts[0][1]._replace(name=layout.name)
    scales = {(part.gain, part.baseline) for _, part in parts}
    dtype = np.result_type(np.int16, *{_with_room_for_gaps(part) for _, part in parts})
    if len(scales) == 1 and dtype.kind == "i":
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


def _with_room_for_gaps(part: Channel) -> np.dtype:
    """A type for the part that has a value to spare for gaps.

    In a format that has no mark for gaps, the lowest integer is a sample like any other.
    """
    return part.dtype if part.invalid is not None else np.result_type(part.dtype, np.int32)


def stretch(channel: Channel, start: int, stop: int) -> Channel:
    return channel._replace(
        length=stop - start, read=lambda a, b: channel.read(start + a, start + b)
    )
