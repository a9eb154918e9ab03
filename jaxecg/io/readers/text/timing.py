"""Time and index columns: the rate that they imply, and the sample that each row is."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.text.cells import CLOCK
from jaxecg.slots import MAX_RATE_HZ, MIN_RATE_HZ

SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\u03bcs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}
TIME_NAME = re.compile(
    r"time|zeit|temps|tiempo|tempo|elapsed|stamp|date|epoch|^ts?$", re.IGNORECASE
)
INDEX_NAME = re.compile(
    r"(sample|row|frame|packet|package|seq|sequence)s?[ _]?"
    r"(#|n[or]\.?|num\w*|index|idx|id|interval|count(er)?)?|"
    r"index|idx|#|n[or]?\.?|count(er)?|unnamed.*|",
    re.IGNORECASE,
)
_DAY_S = 86400.0
#: Jittery stamps are averaged over this time, and over at least so many that differ.
_STEADY_S, _STAMPS_A_BLOCK = 1.0, 10
#: Stamps that are rounded more coarsely tell only of packets.
_COARSEST_S = 0.02
#: A record may be this many samples long, or this many times its rows, whichever is more.
_MOST_SAMPLES, _MOST_PER_ROW = 20_000_000, 10


class Grid(NamedTuple):
    #: In the unit of the stamps.
    step: float
    sample: Int[np.ndarray, " rows"]
    #: How far stamps lie from the grid, in steps.
    scatter: float
    #: The longest step between two stamps that is no gap, in steps.
    longest: float


def clock_seconds(cells: Sequence[str]) -> Float[np.ndarray, " rows"]:
    """Seconds from dates and times of day. Only differences mean anything."""
    seconds, dates = np.full(len(cells), np.nan), [""] * len(cells)
    for row, cell in enumerate(cells):
        if len(cell) < 64 and (match := CLOCK.fullmatch(cell)):
            hour = int(match["h"] or 0)
            if match["half"]:
                hour = hour % 12 + 12 * (match["half"].lower() == "p")
            zone = (match["zone"] or "+00").replace(":", "")
            minutes = (
                60 * (hour - int(zone[:3])) + int(match["m"]) - int(zone[0] + (zone[3:] or "0"))
            )
            seconds[row] = 60 * minutes + float(f"{match['s']}.{match['fraction'] or 0}")
            dates[row] = match["date"] or match["date_after"] or ""
    known = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[known])
    for at, (earlier, later) in enumerate(
        zip(known[:-1].tolist(), known[1:].tolist(), strict=True)
    ):
        if dates[earlier] != dates[later]:
            steps[at] += _DAY_S * _days_between(dates[earlier], dates[later])
        elif steps[at] < -1800 and not re.search(r"\d.*\d.*\d.*\d", dates[later]):
            # A clock without a date runs over at the hour, at noon or at midnight.
            steps[at] += next((p for p in (3600, _DAY_S / 2, _DAY_S) if steps[at] + p >= 0), 0)
    seconds[known[1:]] = np.cumsum(steps)
    seconds[known[:1]] = 0
    return seconds


def _days_between(earlier: str, later: str) -> int:
    """The days between two dates, in the reading of them that gives the shortest step."""
    from dateutil import parser

    days = []
    for order in ({}, {"dayfirst": True}, {"yearfirst": True}):
        with suppress(ValueError, OverflowError):
            days.append((parser.parse(later, **order) - parser.parse(earlier, **order)).days)
    return min(days, key=abs, default=1)


def rises_evenly(values: Float[np.ndarray, " rows"]) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    rising = steps[steps > 0]
    if len(rising) < 8 or np.mean(steps < 0) > 0.002:
        return False
    return bool(
        np.mean(rising < 2.5 * np.median(rising)) > 0.9
        and np.ptp(values[np.isfinite(values)]) > 5 * np.median(rising)
    )


def check_advances(stamps: Float[np.ndarray, " rows"]) -> None:
    if not (np.diff(stamps) > 0).any():
        raise JaxEcgError("its time column does not advance; delete the column and give --fs")


def runs_backwards(line: int) -> JaxEcgError:
    return JaxEcgError(f"its time runs backwards at line {line}; split the file there")


def check_length(
    stamps: Float[np.ndarray, " stamps"], step: float, rows: int, line_of: Callable[[int], int]
) -> None:
    if not 0 < step < np.inf or np.ptp(stamps) / step > max(_MOST_SAMPLES, _MOST_PER_ROW * rows):
        line = line_of(int(np.argmax(abs(np.diff(stamps)))) + 1)
        raise JaxEcgError(
            f"its time jumps too far at line {line}; correct it or split the file there"
        )


def without_garbled(stamps: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """Which stamps to keep. A lone one far outside its neighbours, as if cut short, is garbled."""
    steps = np.diff(stamps)
    if len(steps) < 4 or steps.min() >= 0 or steps.max() <= 0:
        return np.ones(len(stamps), bool)
    far = 10 * np.median(steps[steps > 0])
    before, after = np.append(-np.inf, stamps[:-1]), np.append(stamps[1:], np.inf)
    return (before > after) | ((before - far <= stamps) & (stamps <= after + far))


def fit_grid(stamps: Float[np.ndarray, " rows"], line_of: Callable[[int], int]) -> Grid:
    """The even grid that fits the stamps.

    Stamps may be rounded or jittery; only a step well beyond the usual one is a gap.
    """
    check_advances(stamps)
    stamps = stamps - stamps[0]
    steps = np.diff(stamps)
    longest = 1.5 * np.median(steps[steps > 0])
    is_jump = steps > longest
    if np.mean(is_jump) > 0.15 or (
        np.mean(is_jump) > 0.005 and steps[is_jump].sum() > 0.6 * stamps[-1]
    ):
        longest = 1.5 * np.quantile(steps, 0.998)
        is_jump = steps > longest
    if (steps < -longest).any():
        raise runs_backwards(line_of(int(np.argmax(steps < -longest)) + 1))
    run = np.concatenate([[0], np.cumsum(is_jump)])
    row, size = np.arange(len(stamps)), np.bincount(run)
    mean_row, mean_stamp = (np.bincount(run, x) / size for x in (row, stamps))
    across, along = row - mean_row[run], stamps - mean_stamp[run]
    step = float(across @ along / max(across @ across, 1e-300))
    check_length(stamps, step, len(row), line_of)
    skipped = mean_stamp / step - mean_row
    skipped = np.maximum.accumulate(np.round(skipped - skipped[0])).astype(np.int64)
    return Grid(step, row + skipped[run], float(np.std(along / step - across)), longest / step)


def are_sample_times(
    stamps: Float[np.ndarray, " rows"], grid: Grid, fs: float, expected_hz: float | None
) -> bool:
    """Whether each row has a time of its own, perhaps rounded. Times of arrival come in bursts."""
    steps = np.diff(stamps) / grid.step
    tick = float(np.median(steps[steps > 0]))
    lag = min(max(3, int(np.ceil(3 * tick))), len(steps))
    is_bunched = (stamps[lag:] - stamps[:-lag]).min() < lag * grid.step / 2
    if is_bunched or steps.min() < 0 or tick > max(1.5, _COARSEST_S * fs):
        return False
    ticks = steps[steps > 0] / tick
    # Only rounding excuses steps that are much too short.
    if np.mean(steps < 0.5) > 0.002 and np.quantile(abs(ticks - ticks.round()), 0.9) > 0.1:
        return False
    runs = np.diff(np.flatnonzero(steps > grid.longest))
    if len(runs) < 3:
        return True
    if np.mean(runs == 1) > 0.5:
        return False
    if expected_hz:
        return fs < 1.02 * expected_hz
    is_regular = np.median(abs(runs - np.median(runs))) <= 0.1 * np.median(runs)
    return not (
        np.median(runs) < _STEADY_S * fs and (is_regular or grid.sample[-1] > 2 * len(steps))
    )


def stray_of(
    stamps: Float[np.ndarray, " rows"], grid: Grid, fs: float
) -> Float[np.ndarray, " rows"]:
    """How much later than on the grid each row was taken, in steps, without the stamps' jitter."""
    late = (stamps - stamps[0]) / grid.step - grid.sample
    steps = np.diff(stamps) / grid.step
    if steps.min() > 0 and np.quantile(abs(np.diff(steps)), 0.9) < 0.1:
        return late
    rows = len(late)
    blocks = rows // max(round(max(_STEADY_S * fs, _STAMPS_A_BLOCK * grid.longest)), 1)
    if blocks < 2:
        return np.zeros(rows)
    block = np.arange(rows) * blocks // rows
    middle, mean = (np.bincount(block, x) / np.bincount(block) for x in (np.arange(rows), late))
    # The first and the last half block go on as their neighbours do.
    middle, mean = (np.pad(x, 1, "reflect", reflect_type="odd") for x in (middle, mean))
    smooth = np.interp(np.arange(rows), middle, mean)
    return smooth - smooth[0]


def drifts_slowly(stray: Float[np.ndarray, " rows"], fs: float) -> bool:
    """Whether the clock itself is uneven.

    An uneven clock stays off for seconds. Stamps spread between arrivals swing to and fro.
    """
    each_second = stray[:: max(round(_STEADY_S * fs), 1)]
    return len(each_second) < 4 or bool(each_second.std() > 1.1 * np.diff(each_second).std())


def seconds_per_unit(unit: str, step: float, start: float) -> float:
    """The length of the stamps' unit, in seconds.

    Without a unit, only one of s, ms, us and ns gives a rate that an ECG can have.
    """
    if unit.lower() in SECONDS_PER:
        return SECONDS_PER[unit.lower()]
    # Spreadsheets count days.
    for seconds in (1, 1e-3, 1e-6, 1e-9, *([_DAY_S] if start < 1e5 else [])):
        if MIN_RATE_HZ - 0.5 <= 1 / (step * seconds) <= MAX_RATE_HZ:
            return seconds
    raise JaxEcgError("its time column has no unit that fits an ECG; add one, as in time (s)")


def rounded_rate(rate: float, samples: int, tolerated: float) -> float:
    """The rate, rounded if that keeps within `tolerated` samples of the stamps to the last row."""
    for digits in (0, 1, 2, 3):
        if abs(round(rate, digits) / rate - 1) * samples < tolerated:
            return float(round(rate, digits))
    return rate
