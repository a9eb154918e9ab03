"""Counters and stamps that begin again at their highest value, and rows that come twice."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

#: Gives the columns of samples. It is called only if some rows may be repeats.
Samples = Callable[[], Sequence[Float[np.ndarray, " rows"]]]

_FEWEST_STEPS, _FEWEST_CHANGES = 16, 8
#: A number that holds for more rows counts trials or stages.
_LARGEST_PACKET = 512
_SHORTEST_PERIOD_OF_STAMPS = 1 << 15


def counts_up(values: Float[np.ndarray, " rows"]) -> bool:
    """Whether whole numbers go up by one stride, with each row or with each packet."""
    steps = np.diff(values[np.isfinite(values)])
    moves = steps[steps != 0]
    if len(moves) < _FEWEST_STEPS or (stride := np.median(moves)) < 1 or stride % 1:
        return False
    sizes = np.diff(np.flatnonzero(steps))
    return bool(
        np.mean(moves == stride) > 0.7
        and np.mean(moves[moves > 0] % stride == 0) > 0.99
        and np.mean(sizes == np.median(sizes)) > 0.8
        and np.median(sizes) <= _LARGEST_PACKET
    )


def period_of(values: Float[np.ndarray, " rows"], is_counter: bool) -> float:
    """The number at which they wrap round, or 0. Stamps do so only at a power of two."""
    steps = np.diff(values)
    if not (steps < 0).any() or not (steps > 0).any() or (values % 1).any():
        return 0
    low, high, rises = values.min(), values.max(), steps[steps > 0]
    span = high - low + np.median(rises)
    wraps = np.count_nonzero(steps == low - high)
    if is_counter and wraps and (wraps > 1 or np.log10(span) % 1 == 0):
        return float(span)
    period = 2 ** np.ceil(np.log2(high - low + 1))
    return float(period) if period + steps.min() <= 2 * np.quantile(rises, 0.99) + 1 else 0


def unwrapped_counter(
    values: Float[np.ndarray, " rows"], period: float
) -> Float[np.ndarray, " rows"]:
    steps = np.diff(values) % period
    stride = np.median(steps[steps > 0])
    is_odd = (steps != stride) & (steps != 0)
    # One garbled number would count as a whole period of loss.
    garbled = np.flatnonzero(is_odd[:-1] & (steps[:-1] + steps[1:] == period + 2 * stride))
    steps[garbled] = steps[garbled + 1] = stride
    # The place within a packet begins again after any number of rows.
    if is_odd.sum() > 2 and (values[1:][is_odd] == values.min()).all():
        steps[is_odd] = stride
    return np.append(0, np.cumsum(steps))


def unwrapped_stamps(stamps: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    if (period := period_of(stamps, is_counter=False)) < _SHORTEST_PERIOD_OF_STAMPS:
        return stamps
    return np.unwrap(stamps, period=period)


def repeated_rows(
    marks: Float[np.ndarray, " rows"], period: float, samples: Samples
) -> Bool[np.ndarray, " rows"]:
    """Rows with the stamp or the count of an earlier row, and with its samples too."""
    steps = np.diff(marks) % period if period else np.diff(marks)
    none = np.zeros(len(marks), bool)
    if not (steps > 0).any():
        return none
    stride = np.median(steps[steps > 0]) if period else 1
    if (steps == stride if period else steps > 0).all() or not (columns := samples()):
        return none
    starts = np.flatnonzero(np.append(True, steps != 0))
    sizes = np.diff(starts, append=len(marks))
    place = np.arange(len(marks)) - np.repeat(starts, sizes)
    before = np.maximum(np.arange(len(marks)) - 1, 0)
    changes = np.cumsum(~_same_samples(columns, np.arange(len(marks)), before))
    around = np.pad(changes, _FEWEST_STEPS, "edge")
    is_moving = around[2 * _FEWEST_STEPS :] > around[: -2 * _FEWEST_STEPS]
    # The rows of a packet share their mark, so their place in it tells them apart.
    for size in sorted({1, int(np.median(sizes))}) if changes[-1] else ():
        earlier = _earlier_rows(marks, place % size)
        later = np.flatnonzero(earlier >= 0)
        is_same = none.copy()
        is_same[later] = _same_samples(columns, later, earlier[later])
        if period:
            moves = np.diff(marks / stride * size + place % size) % (period / stride * size)
            is_same = _whole_repeats(np.flatnonzero(moves != 1) + 1, earlier, is_same, changes)
            later = np.flatnonzero(is_same | (place >= size))
        # Where the signal is flat, equal rows prove nothing.
        telling = later[is_moving[later]]
        if not len(telling) or is_same[telling].mean() <= 0.95:
            is_same = _long_repeats(is_same, changes)
        if is_same.any():
            return is_same
    return none


def _long_repeats(
    is_same: Bool[np.ndarray, " rows"], changes: Int[np.ndarray, " rows"]
) -> Bool[np.ndarray, " rows"]:
    """The rows that repeat for long enough to count.

    Under rounded stamps, a few rows are equal by chance, and so are those of a flat line.
    """
    starts, ends = np.flatnonzero(np.diff(is_same, prepend=False, append=False)).reshape(-1, 2).T
    is_long = changes[ends - 1] - changes[starts] >= _FEWEST_CHANGES
    return within(starts[is_long], ends[is_long], len(is_same))


def within(
    starts: Int[np.ndarray, " spans"], ends: Int[np.ndarray, " spans"], rows: int
) -> Bool[np.ndarray, " rows"]:
    edges = np.bincount(starts, minlength=rows + 1) - np.bincount(ends, minlength=rows + 1)
    return np.cumsum(edges[:-1]) > 0


def _same_samples(
    columns: Sequence[Float[np.ndarray, " rows"]],
    rows: Int[np.ndarray, " pairs"],
    others: Int[np.ndarray, " pairs"],
) -> Bool[np.ndarray, " pairs"]:
    pairs = ((column[rows], column[others]) for column in columns)
    return np.all([(a == b) | (np.isnan(a) & np.isnan(b)) for a, b in pairs], axis=0)


def _earlier_rows(
    marks: Float[np.ndarray, " rows"], place: Int[np.ndarray, " rows"]
) -> Int[np.ndarray, " rows"]:
    """The last row before each that has its mark and its place, or -1."""
    order = np.lexsort((place, marks))
    is_alike = (np.diff(marks[order]) == 0) & (np.diff(place[order]) == 0)
    earlier = np.full(len(marks), -1)
    earlier[order[1:][is_alike]] = order[:-1][is_alike]
    return earlier


def _whole_repeats(
    skips: Int[np.ndarray, " skips"],
    earlier: Int[np.ndarray, " rows"],
    is_same: Bool[np.ndarray, " rows"],
    changes: Int[np.ndarray, " rows"],
) -> Bool[np.ndarray, " rows"]:
    """The rows that a wrapping counter repeats.

    A counter that wraps has gone back, and not on, if all the rows between come again.
    """
    ends = np.minimum(2 * skips - earlier[skips], len(is_same))
    same = np.append(0, np.cumsum(is_same))
    varies = (changes[ends - 1] > changes[skips]) | (ends == skips + 1)
    is_whole = (same[ends] - same[skips] == ends - skips) & varies
    return within(skips[is_whole], ends[is_whole], len(is_same))
