"""Intervals for each beat, and their summary for each record. All records are done at once."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

Column = Float[np.ndarray, " beats"]


def rr_and_usable(
    r: Int[np.ndarray, " beats"],
    owner: Int[np.ndarray, " beats"],
    usable: Sequence[Bool[np.ndarray, " slots"]],
    per_slot: Int[np.ndarray, " records"],
) -> tuple[Column, Bool[np.ndarray, " beats"]]:
    """Samples since the beat before, NaN across unusable signal; and which beats are usable."""
    # An unusable slot stands between records.
    border = np.zeros(1, bool)
    bad = np.flatnonzero(~np.concatenate([border, *(x for own in usable for x in (own, border))]))
    starts = np.cumsum([1, *(len(own) + 1 for own in usable)])
    slot = starts[owner] + r // per_slot[owner]
    passed = bad.searchsorted(slot)
    sound = bad[passed] != slot
    unbroken = sound & (np.diff(passed, prepend=-1) == 0)
    return np.where(unbroken, np.diff(r, prepend=0), np.nan), sound


def wave_intervals(points: Mapping[str, Column], rr_ms: Column, fs: Column) -> dict[str, Column]:
    def between(first: str, last: str) -> Column:
        return (points[last] - points[first]) * (1000 / fs)

    qt = between("qrs_on", "t_off")
    return {
        "rr_ms": rr_ms,
        "pr_ms": between("p_on", "qrs_on"),
        "qrs_ms": between("qrs_on", "qrs_off"),
        "qt_ms": qt,
        "qtc_bazett_ms": qt / np.sqrt(rr_ms / 1000),
        "qtc_fridericia_ms": qt / np.cbrt(rr_ms / 1000),
    }


def record_means(
    x: Column, starts: Int[np.ndarray, " records+1"], lost_degrees: int = 0
) -> Float[np.ndarray, " records"]:
    """The mean of each record's beats without NaN; NaN if too few are left."""
    known, filled = ~np.isnan(x), np.diff(starts) > 0
    total, count = np.zeros((2, len(filled)))
    total[filled] = np.add.reduceat(np.where(known, x, 0), starts[:-1][filled], dtype=float)
    count[filled] = np.add.reduceat(known, starts[:-1][filled], dtype=np.int64) - lost_degrees
    return total / np.where(count > 0, count, np.nan)


def record_medians(
    x: Column, starts: Int[np.ndarray, " records+1"]
) -> Float[np.ndarray, " records"]:
    records = len(starts) - 1
    known = ~np.isnan(x)
    x, owner = x[known], np.repeat(np.arange(records), np.diff(starts))[known]
    ordered = np.append(x[np.lexsort((x, owner))], np.nan)
    count = np.bincount(owner, minlength=records)
    first = np.cumsum(count) - count
    middle = (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2
    return np.where(count > 0, middle, np.nan)


def rhythm(rr_ms: Column, starts: Int[np.ndarray, " records+1"]) -> dict[str, np.ndarray]:
    mean = record_means(rr_ms, starts)
    spread = (rr_ms - np.repeat(mean, np.diff(starts))) ** 2
    return {
        "heart_rate_bpm": 60_000 / mean,
        "sdnn_ms": np.sqrt(record_means(spread, starts, lost_degrees=1)),
        "rmssd_ms": np.sqrt(record_means(np.diff(rr_ms, prepend=np.nan) ** 2, starts)),
    }
