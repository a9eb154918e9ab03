"""Stamps that say when a packet arrived. They can be late, but never early.

So the least delay of the packets around a row shows the sampling clock. Samples were lost only
where that delay rises and does not come down again.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

#: Late packets have this long to catch up, and at least so many packets.
_CATCH_UP_S, _CATCH_UP_PACKETS = 30.0, 20
#: Among so many packets, and in this time, one is taken to be punctual.
_NEAR_S, _NEAR_PACKETS = 1.0, 8
#: No smaller change in the delay means anything.
_LEAST_JITTER_S = 0.02
#: Evenly spread stamps are looked at this often.
_SPREAD_S = 0.1
_ROUNDS = 4


class Arrivals(NamedTuple):
    fs: float
    #: A change in the least delay below this is chance.
    jitter_s: float
    #: How far the least delay wanders, where no loss explains it.
    stray_s: float
    #: The stamp after each lasting change in the delay, and the change.
    breaks: Int[np.ndarray, " breaks"]
    shift_s: Float[np.ndarray, " breaks"]
    #: The samples lost there, and the first stamp that is surely after the loss.
    lost: Int[np.ndarray, " breaks"]
    resumes: Int[np.ndarray, " breaks"]


def mean_step(stamps: Float[np.ndarray, " stamps"], sample: Int[np.ndarray, " stamps"]) -> float:
    """The time of one sample, roughly, whatever the packets and the pauses."""
    for parts in (16, 4, 2):
        lag = max(len(stamps) // parts, 1)
        steps = (stamps[lag:] - stamps[:-lag]) / (sample[lag:] - sample[:-lag])
        if np.quantile(steps, 0.25) > 0.5 * np.quantile(steps, 0.75):
            break
    else:
        return float(abs(stamps[-1] - stamps[0]) / (sample[-1] - sample[0]))
    return float(np.median(steps))


def fit_arrivals(
    seconds: Float[np.ndarray, " stamps"],
    row: Int[np.ndarray, " stamps"],
    sample: Int[np.ndarray, " stamps"],
    step_s: float,
    expected_hz: float | None,
    wraps_after: int,
) -> Arrivals:
    """Fits a steady clock to times of arrival.

    `sample` holds the losses that a counter shows, which misses multiples of `wraps_after`.
    """
    ends, has_packets = _packet_ends(seconds, sample, step_s)
    if len(ends) < 3:
        return Arrivals(1 / step_s, float(np.ptp(seconds)), 0, *np.zeros((4, 0), int))
    time, count = seconds[ends], sample[ends].astype(float)
    sizes = np.diff(row[ends], prepend=row[0] - 1)
    packet = float(np.median(sizes))
    is_whole = abs(sizes - packet) <= 1
    is_regular = has_packets and is_whole.mean() > 0.8

    # Whole packets are lost whole, and a counter shows all but whole periods.
    unit = np.where(is_regular & is_whole, wraps_after or packet, wraps_after or 1)
    least_loss_s = unit * step_s / 2
    # The log may end before the last packet or second does.
    least_loss_s[-1] = max(least_loss_s[-1], (1.5 * packet - sizes[-1]) * step_s)
    near = max(_NEAR_PACKETS, round(_NEAR_S / (packet * step_s)))
    far = max(_CATCH_UP_PACKETS, round(_CATCH_UP_S / (packet * step_s)))
    is_expected = abs((expected_hz or 0) * step_s - 1) < 0.5
    step_s = 1 / expected_hz if expected_hz and is_expected else _usual_step(time, count, step_s)

    # While the rate is rough, a long wait would make up for any loss.
    for wait in (far if is_expected else near, far, far):
        delay = time - count * step_s
        breaks, jitter = _breaks(time, delay, least_loss_s, near, wait)
        step_s += _drift(count, delay, breaks)
    delay = time - count * step_s
    before, after = _least_delays(delay, breaks, far)
    shift = after - before
    if _is_a_pattern(count, delay, breaks, shift, near):
        jitter, breaks = max(jitter, float(np.median(shift))), breaks[:0]
        step_s += float(np.polyfit(count - count.mean(), delay, 1)[0])
        delay, shift, after = time - count * step_s, shift[:0], after[:0]

    rounded = np.round(shift / step_s / unit[breaks]) * unit[breaks]
    is_near = abs(rounded * step_s - shift) < 2 * jitter
    lost = np.where(is_near, rounded, np.round(shift / step_s)).clip(0)
    lengths = _lengths(breaks, len(delay))
    is_punctual = delay < np.repeat([np.inf, *after], lengths) + 3 * jitter
    # Under stamps of whole seconds, a loss may lie anywhere in a second that is short of rows.
    if is_regular:
        is_punctual &= is_whole
    elif not ((time - time[0]) % 1).any():
        is_punctual[breaks] = False
    resumes = _first_from(breaks, is_punctual)
    explained = np.cumsum(np.append(0, np.where(shift < 0, shift, lost * step_s)))
    floor = _least_around(delay - np.repeat(explained, lengths), near)
    starts = np.concatenate([[0], ends + 1])
    return Arrivals(
        1 / step_s, jitter, float(np.ptp(floor)), starts[breaks], shift, lost.astype(np.int64),
        starts[resumes],
    )  # fmt: skip


def _packet_ends(
    seconds: Float[np.ndarray, " stamps"], sample: Int[np.ndarray, " stamps"], step_s: float
) -> tuple[Int[np.ndarray, " packets"], bool]:
    """The last row of each packet, which has waited least; and whether packets show at all."""
    steps = np.diff(seconds)
    if np.median(np.diff(sample)) > 1:
        return np.flatnonzero(np.append(steps != 0, True)), True
    if np.median(steps) < step_s / 2:
        return np.flatnonzero(np.append(abs(steps) > step_s / 2, True)), True
    is_end = abs(steps - step_s) > max(_LEAST_JITTER_S, 1.5 * step_s)
    is_end[:: max(round(_SPREAD_S / step_s), 1)] = True
    return np.flatnonzero(np.append(is_end, True)), False


def _usual_step(
    time: Float[np.ndarray, " packets"], count: Float[np.ndarray, " packets"], step_s: float
) -> float:
    """The time of a sample over half a second, which evens out jitter and seldom holds a loss."""
    lag = int(np.clip(round(0.5 / (np.median(np.diff(count)) * step_s)), 1, len(time) // 2))
    slope = float(np.median((time[lag:] - time[:-lag]) / (count[lag:] - count[:-lag])))
    return slope if slope > step_s / 4 else step_s


def _least_around(
    delay: Float[np.ndarray, " packets"], reach: int
) -> Float[np.ndarray, " packets"]:
    from scipy.ndimage import minimum_filter1d

    return minimum_filter1d(delay, 2 * reach + 1, mode="nearest")


def _least_before(
    delay: Float[np.ndarray, " packets"], count: int
) -> Float[np.ndarray, " packets"]:
    """The least of each delay and those before it, `count` in all."""
    from scipy.ndimage import minimum_filter1d

    return minimum_filter1d(delay, count, mode="nearest", origin=(count - 1) // 2)


def _lengths(breaks: Int[np.ndarray, " breaks"], packets: int) -> Int[np.ndarray, " stretches"]:
    return np.diff(breaks, prepend=0, append=packets)


def _breaks(
    time: Float[np.ndarray, " packets"],
    delay: Float[np.ndarray, " packets"],
    least_loss_s: Float[np.ndarray, " packets"],
    near: int,
    far: int,
) -> tuple[Int[np.ndarray, " breaks"], float]:
    """The first packet after each lasting change in the delay, and the jitter."""
    around = np.maximum(_least_before(delay, near), _least_before(delay[::-1], near)[::-1])
    late = delay - around
    jitter = max(_LEAST_JITTER_S, 1.5 * float(np.quantile(late, 0.75)))
    # What comes after a clock was set back says nothing of what came before.
    is_set_back = np.diff(time) < -2 * jitter
    lasts = _least_before(delay, far)[:-1] - _least_before(delay[::-1], far)[::-1][1:] > 2 * jitter
    is_set_back &= lasts
    delay = delay - np.append(0, np.cumsum(np.diff(delay) * is_set_back))
    later = _least_before(delay[::-1], far)[::-1][1:]
    # The last packets have had no time to catch up.
    needed = np.where(np.arange(len(later))[::-1] < near, max(jitter, 2 * late.max()), jitter)
    needed = np.maximum(needed, least_loss_s[1:])
    rise, is_higher = later - delay[:-1], later - _least_before(delay, near)[:-1] > needed
    # A loss is a silence. Where late packets blur it, it lies at their largest rise.
    rise *= np.diff(delay) > needed / 2
    blur = np.cumsum(is_higher & ~np.append(False, is_higher[:-1]))
    largest = np.zeros(blur[-1] + 1)
    np.maximum.at(largest, blur[is_higher], rise[is_higher])
    is_break = is_higher & (rise > 0) & ((rise > needed) | (rise == largest[blur]))
    breaks = np.flatnonzero(is_break) + 1
    before, after = _least_delays(delay, breaks, far)
    return np.union1d(
        breaks[after - before > needed[breaks - 1]], np.flatnonzero(is_set_back) + 1
    ), jitter


def _least_delays(
    delay: Float[np.ndarray, " packets"], breaks: Int[np.ndarray, " breaks"], reach: int
) -> tuple[Float[np.ndarray, " breaks"], Float[np.ndarray, " breaks"]]:
    """The least delay shortly before each break, and shortly after it."""
    starts, lengths = np.append(0, breaks), _lengths(breaks, len(delay))
    place = np.arange(len(delay)) - np.repeat(starts, lengths)
    tail, head = (
        np.minimum.reduceat(np.where(is_near, delay, np.inf), starts)
        for is_near in (np.repeat(lengths, lengths) - place <= reach, place < reach)
    )
    return tail[:-1], head[1:]


def _drift(
    count: Float[np.ndarray, " packets"],
    delay: Float[np.ndarray, " packets"],
    breaks: Int[np.ndarray, " breaks"],
) -> float:
    """How much the delay of punctual packets grows with each sample, between the breaks."""
    stretch = np.repeat(np.arange(len(breaks) + 1), _lengths(breaks, len(delay)))
    weight, slope = np.ones(len(delay)), 0.0
    for _ in range(_ROUNDS):
        total = np.maximum(np.bincount(stretch, weight), 1e-12)
        across, along = (
            x - (np.bincount(stretch, weight * x) / total)[stretch] for x in (count, delay)
        )
        slope = float((weight * across) @ along / max((weight * across) @ across, 1e-12))
        late = along - slope * across
        weight = (late <= np.quantile(late, 0.75) + _LEAST_JITTER_S / 4).astype(float)
    return slope


def _is_a_pattern(
    count: Float[np.ndarray, " packets"],
    delay: Float[np.ndarray, " packets"],
    breaks: Int[np.ndarray, " breaks"],
    shift: Float[np.ndarray, " breaks"],
    near: int,
) -> bool:
    """Whether the breaks are too regular to be losses.

    Packets that wait for a radio's turn slip by one turn at even distances. Loss is uneven.
    """
    if len(breaks) < 4 or shift.min() < 0:
        return False
    rest = delay - np.polyfit(count - count.mean(), delay, 1)[0] * count
    distances = np.diff(count[breaks])
    is_even = np.ptp(distances) < 0.5 * np.median(distances) or len(breaks) > near
    # Losses at random add up to about the root of their number.
    bound = max(1.5, 0.4 * len(breaks) ** 0.5) * np.median(shift)
    return bool(is_even and np.ptp(np.quantile(rest, [0.02, 0.98])) < bound)


def _first_from(
    starts: Int[np.ndarray, " breaks"], is_wanted: Bool[np.ndarray, " packets"]
) -> Int[np.ndarray, " breaks"]:
    """The first wanted packet from each start on, but none after the next start or the last."""
    wanted = np.append(np.flatnonzero(is_wanted), len(is_wanted))
    limits = np.append(starts[1:], len(is_wanted) - 1)[: len(starts)]
    return np.minimum(wanted[wanted.searchsorted(starts)], limits)
