"""Which sample each row of a table is, by its counter and its stamps.

A row that repeats the stamp or the count and the samples of an earlier row is read once. Samples
were lost where a counter skips, even one that wraps, and where the stamps fall behind and do not
catch up within 30 s. Each loss is a gap. Stamps that catch up were only late, so they move no
sample; they give only the rate, and a stated rate holds if it keeps step with them. A signal is
resampled only if every row has a time of its own, those times drift smoothly more than 20 ms off a
steady rate, and the file does not have both a counter and a stated rate. Where the evidence allows
two readings, a warning names both, and says which was taken.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.text.arrivals import Arrivals, fit_arrivals, mean_step
from jaxecg.io.readers.text.columns import Column
from jaxecg.io.readers.text.counters import (
    Samples,
    period_of,
    repeated_rows,
    unwrapped_counter,
    unwrapped_stamps,
    within,
)
from jaxecg.io.readers.text.grid import Clock
from jaxecg.io.readers.text.timing import (
    Grid,
    are_sample_times,
    check_advances,
    check_length,
    drifts_slowly,
    fit_grid,
    rounded_rate,
    runs_backwards,
    seconds_per_unit,
    stray_of,
    without_garbled,
)
from jaxecg.io.record import agreed_rate
from jaxecg.words import counted

#: Beats may lie this far from their stamps before the stamps count for more than the rate.
_TOLERATED_S = 0.02
#: A header's rate and that of the stamps may differ by this share.
_RATE_TOLERANCE = 0.02
#: Without a counter, stamps that go back by more than this are refused.
_MOST_SET_BACK_S = 1.0
#: With stamps in a smaller share of its rows, a table has one for each packet.
_SPARSE = 0.6
#: A counter that begins again after so many rows may as well number the samples of each record.
_LIKE_A_RECORD = range(500, 1 << 15)


class _Log(NamedTuple):
    """The rows that count, and what is known of them before the stamps are looked at."""

    rows: Int[np.ndarray, " kept"]
    sample: Int[np.ndarray, " kept"]
    #: The file's line of every row, kept or not.
    lines: Sequence[int]
    has_counter: bool = False
    #: The samples after which the counter begins again, or 0.
    wraps_after: int = 0
    warnings: tuple[str, ...] = ()

    def only(self, kept: np.ndarray) -> "_Log":
        """The log with only these rows. The others leave a gap if a counter has seen them."""
        rows = self.rows[kept]
        sample = self.sample[kept] if self.has_counter else np.arange(len(rows)) + rows.min()
        return self._replace(rows=rows, sample=sample)

    def warned(self, warning: str) -> "_Log":
        return self._replace(warnings=(*self.warnings, warning))

    def line(self, kept: int) -> int:
        return self.lines[self.rows[kept]]

    def clock(self, fs: float) -> Clock:
        return Clock(fs, self.rows, self.sample, self.warnings)


def clock_of(
    columns: Sequence[Column],
    line_numbers: Sequence[int],
    stated: float | None,
    given: float | None,
    samples: Samples,
) -> Clock:
    columns = [x._replace(role="index") if _counts_rows(x) else x for x in columns]
    counters = [x for x in columns if x.role in ("index", "counter")]
    times = [x for x in columns if x.role in ("time", "clock")]
    rows = np.arange(len(line_numbers))
    log = _without_repeats(_Log(rows, rows, line_numbers), counters, times, samples)
    counts, fits, errors = [], [], []
    for counter in counters:
        try:
            counts.append(_counted(log, counter))
        except JaxEcgError as error:
            errors.append(error)
    # The index that a program has added later shows no loss.
    log = max(counts, key=lambda reading: (reading.sample[-1], reading.wraps_after), default=log)
    for column in times:
        try:
            fits.append(_stamped(log, column, stated, given))
        except JaxEcgError as error:
            errors.append(error)
    if fits:
        return min(fits, key=lambda fit: fit[0])[1]
    if errors and (times or not (counts or all(x.role == "counter" for x in counters))):
        raise errors[-1]
    return log.clock(agreed_rate(stated, given))


def _counts_rows(column: Column) -> bool:
    """Whether a column is a mere index. Counting by one without a unit may be ms or samples."""
    if column.role != "time" or column.unit:
        return False
    steps = np.diff(column.values)
    return bool(len(steps) and np.mean(steps == 1) > 0.85 and not (steps == 0).any())


def _filled(values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """The last mark up to each row, or else the first."""
    is_known = np.isfinite(values)
    if is_known.all():
        return values
    return values[np.maximum.accumulate(np.arange(len(values)) * is_known).clip(is_known.argmax())]


def _without_repeats(
    log: _Log, counters: Sequence[Column], times: Sequence[Column], samples: Samples
) -> _Log:
    for number, column in enumerate([*counters, *times]):
        marks = _filled(column.values)
        if number < len(counters):
            is_repeat = repeated_rows(marks, period_of(marks, is_counter=True), samples)
        else:
            is_repeat = repeated_rows(unwrapped_stamps(marks), 0, samples)
        if is_repeat.any():
            return log.only(~is_repeat).warned(
                f"it holds {counted(int(is_repeat.sum()), 'row')} a second time, first in line "
                f"{log.line(int(is_repeat.argmax()))}, and each is read once"
            )
    return log


def _in_order(
    log: _Log, marks: Float[np.ndarray, " kept"]
) -> tuple[_Log, Float[np.ndarray, " kept"]]:
    """The log without garbled marks, and sorted if packets have only overtaken one another."""
    if (np.diff(marks) >= 0).all():
        return log, marks
    order = np.argsort(marks, kind="stable")
    steps, usual = np.diff(marks[order]), np.median(np.diff(marks))
    fits = (abs(steps - usual) < usual / 2)[np.diff(order) != 1]
    if len(fits) and fits.all():
        line = log.line(int(np.argmax(np.diff(marks) < 0)) + 1)
        log = log._replace(has_counter=False, wraps_after=0).only(order)
        return log.warned(f"its rows are out of order at line {line}, and are sorted"), marks[order]
    is_sound = without_garbled(marks)
    return log.only(is_sound), marks[is_sound]


def _counted(log: _Log, counter: Column) -> _Log:
    counts = counter.values[log.rows]
    if (is_known := np.isfinite(counts)).mean() > _SPARSE:
        log, counts = log.only(is_known), counts[is_known]
    counts = _filled(counts)
    if period := period_of(counts, is_counter=True):
        counts = unwrapped_counter(counts, period)
    log, counts = _in_order(log, counts)
    grid = fit_grid(counts, log.line)
    wraps_after = round(period / grid.step)
    log = log._replace(
        sample=grid.sample + log.sample[0], has_counter=True, wraps_after=wraps_after
    )
    if int(period) in _LIKE_A_RECORD:
        log = log.warned(
            f"its counter begins again every {wraps_after:,} rows: either it wraps, as is assumed, "
            "or the file holds several records and has to be split"
        )
    if period and (lost := np.diff(log.sample) - 1).any():
        log = log.warned(f"its counter shows that {_losses(log, lost)}")
    return log


def _losses(log: _Log, lost: Int[np.ndarray, " steps"]) -> str:
    return (
        f"it has lost {counted(int(lost.sum()), 'sample')} in "
        f"{counted(int(np.count_nonzero(lost)), 'gap')}, first before line "
        f"{log.line(int(np.argmax(lost > 0)) + 1)}"
    )


def _stamped(
    log: _Log, column: Column, stated: float | None, given: float | None
) -> tuple[float, Clock]:
    """The clock by one column of stamps, after how far they scatter, in samples."""
    stamps = column.values[log.rows]
    is_known = np.isfinite(stamps)
    check_advances(stamps[is_known])
    if is_known.mean() <= _SPARSE:
        stamps[is_known] = unwrapped_stamps(stamps[is_known])
        return _by_arrivals(log, stamps, column, stated, given)
    log, stamps = _in_order(log.only(is_known), unwrapped_stamps(stamps[is_known]))
    grid = None
    with suppress(JaxEcgError):
        fit = fit_grid(stamps, log.line)
        fs = 1 / (fit.step * _seconds_per_unit(column, fit.step))
        grid = fit if are_sample_times(stamps, fit, fs, stated or given) else None
    if grid and (clock := _by_sample_times(log, stamps, grid, fs, stated, given)):
        return round(grid.scatter, 2), clock
    return _by_arrivals(log, stamps, column, stated, given)


def _seconds_per_unit(column: Column, step: float) -> float:
    if column.role == "clock":
        return 1
    return seconds_per_unit(column.unit, step, column.values[np.isfinite(column.values).argmax()])


def _by_sample_times(
    log: _Log,
    stamps: Float[np.ndarray, " kept"],
    grid: Grid,
    exact: float,
    stated: float | None,
    given: float | None,
) -> Clock | None:
    """The clock if each row has a time of its own; None if those were spread between arrivals."""
    measured = rounded_rate(exact, grid.sample[-1], max(0.05, grid.scatter / 2))
    tolerated = max(_TOLERATED_S * measured, grid.longest / 10)
    stray = stray_of(stamps, grid, measured)
    if np.ptp(stray) > tolerated and not drifts_slowly(stray, measured):
        return None
    if stated and abs(measured / stated - 1) > _RATE_TOLERANCE:
        raise JaxEcgError(
            f"its header states {stated:g} Hz, but its times give {measured:g} Hz; correct one"
        )
    agreed_rate(stated or measured, given)
    fs = stated or given or measured
    log = _with_jumps(log, np.diff(grid.sample), grid.longest)
    if np.ptp(stray) > tolerated:
        stray_s = float(np.ptp(stray) / measured)
        if log.has_counter and stated:
            return log.warned(_strays(stray_s, fs)).clock(fs)
        log = log.warned(
            f"its clock is uneven: its times stray {stray_s:.2g} s from a steady rate, so it is "
            "resampled by them (if the times are at fault and not the sampling, delete them)"
        )
        true = np.maximum.accumulate(log.sample + stray) * (measured / exact)
        places = np.interp(np.arange(int(true[-1]) + 1), true, log.sample, left=0)
        return log.clock(measured)._replace(places=places)
    if abs(fs / measured - 1) * grid.sample[-1] > max(tolerated, 2 * grid.scatter):
        return log.warned(_takes(measured, fs)).clock(measured)
    return log.clock(fs)


def _with_jumps(log: _Log, steps: Int[np.ndarray, " steps"], tolerated: float) -> _Log:
    """The log with the losses that its stamps show.

    Either of the counter and the stamps may miss a loss that the other shows.
    """
    counts = np.diff(log.sample)
    if log.has_counter:
        unseen = steps - counts
        if (unseen < -tolerated).any():
            log = log.warned(
                f"its counter skips at line {log.line(int(np.argmin(unseen)) + 1)} and its times "
                "do not: either samples were lost, as is assumed, or the counter is at fault"
            )
        if log.wraps_after:
            unseen = abs(unseen - log.wraps_after * np.round(unseen / log.wraps_after)) * (
                unseen > 0
            )
        if (unseen > tolerated).any():
            log = log.warned(_jumps_alone(log.line(int(np.argmax(unseen)) + 1)))
        steps = np.where(steps > counts + tolerated * (counts > 1), steps, counts)
    return log._replace(sample=log.sample[0] + np.append(0, np.cumsum(steps)))


def _by_arrivals(
    log: _Log,
    stamps: Float[np.ndarray, " kept"],
    column: Column,
    stated: float | None,
    given: float | None,
) -> tuple[float, Clock]:
    known = np.flatnonzero(np.isfinite(stamps))
    known = known[without_garbled(stamps[known])]
    stamps, sample = stamps[known] - stamps[known[0]], log.sample[known]
    check_advances(stamps)
    if not (step := mean_step(stamps, sample)) > 0:
        raise runs_backwards(log.line(known[np.argmin(np.diff(stamps)) + 1]))
    check_length(stamps, step, len(log.rows), lambda k: log.line(known[k]))
    unit_s = _seconds_per_unit(column, step)
    fit = fit_arrivals(
        stamps * unit_s, known, sample, step * unit_s, stated or given, log.wraps_after
    )
    log = _with_losses(log, known, fit)

    doubt, length = fit.jitter_s * fit.fs, max(int(log.sample[-1]), 1)
    measured = rounded_rate(fit.fs, length, doubt / 2)
    fs = stated or given or measured
    agrees = abs(fs / fit.fs - 1) * length <= 2 * doubt
    agreed_rate(stated or (fs if agrees else measured), given)
    if not agrees and abs(fs / measured - 1) > _RATE_TOLERANCE:
        log = log.warned(
            f"its rows arrived at {measured:g} Hz: either the stated {fs:g} Hz holds and none was "
            "lost unseen, as is assumed, or its intervals are off by that ratio"
        )
    elif not agrees:
        log, fs = log.warned(_takes(measured, fs)), measured
    if fit.stray_s > 2 * fit.jitter_s:
        log = log.warned(_strays(fit.stray_s, fs))
    return doubt, log.clock(fs)


def _with_losses(log: _Log, known: Int[np.ndarray, " stamps"], fit: Arrivals) -> _Log:
    """The log with the losses that the fit has found.

    Rows that may lie on either side of a loss are left out.
    """
    # A packet's one stamp stands in its first row, unless the table's first row has none.
    begins = known if known[0] == 0 or known[-1] + 1 < len(log.rows) else np.append(0, known + 1)
    breaks, resumes = begins[fit.breaks], begins[fit.resumes]
    if fit.shift_s.min(initial=0) < 0:
        line = log.line(breaks[np.argmin(fit.shift_s)])
        if -fit.shift_s.min() > _MOST_SET_BACK_S and not log.has_counter:
            raise runs_backwards(line)
        log = log.warned(
            f"its times go back {-fit.shift_s.min():.2g} s at line {line}: either the clock was "
            "set, as is assumed, or the rows around it do not follow one another"
        )
    if not (is_loss := fit.lost > 0).any():
        return log
    lost = np.zeros(len(log.rows), np.int64)
    lost[breaks] = fit.lost
    if not log.has_counter:
        log = log.warned(
            f"its times fall behind and do not catch up: either {_losses(log, lost[1:])}, as is "
            "assumed, or its clock was set forward"
        )
    elif not log.wraps_after or (fit.lost % log.wraps_after).any():
        log = log.warned(_jumps_alone(log.line(breaks[is_loss][0])))
    else:
        log = log.warned(f"its times show, and its counter hides, that {_losses(log, lost[1:])}")
    is_placed = ~within(breaks[is_loss], resumes[is_loss], len(log.rows))
    sample = log.sample + np.cumsum(lost)
    return log._replace(rows=log.rows[is_placed], sample=sample[is_placed])


def _jumps_alone(line: int) -> str:
    return (
        f"its times jump at line {line} and its counter does not: either samples were lost, as is "
        "assumed, or the clock was set forward and the gap is none"
    )


def _strays(stray_s: float, fs: float) -> str:
    return (
        f"its times stray {stray_s:.2g} s from a steady rate: either they are late and the samples "
        f"lie evenly at {fs:g} Hz, as is assumed, or the sampling was uneven or lost some"
    )


def _takes(measured: float, fs: float) -> str:
    return f"its times give {measured:g} Hz, which is taken instead of {fs:g} Hz"
