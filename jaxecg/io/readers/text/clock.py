"""From a table's rows to samples on an even grid."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.errors import JaxEcgError
from jaxecg.io.metadata import Event
from jaxecg.io.readers.text.columns import Column
from jaxecg.io.readers.text.metadata import table_metadata
from jaxecg.io.readers.text.timing import Grid, fit_grid, rate_of, rounded_rate, stray_of
from jaxecg.io.record import Recording, agreed_rate, check_lead_count, in_memory
from jaxecg.words import counted

#: Beats may lie this far from their stamps before the stamps count for more than the rate.
_TOLERATED_S = 0.02
_ALWAYS_IN_GAPS = 1 << 26
_RATE_NAME = re.compile(r"fs|sampl(e|ing)[ _]?(rate|freq(uency)?)(_hz)?", re.IGNORECASE)


class Clock(NamedTuple):
    fs: float
    #: The rows that count, and the sample that each of them is.
    rows: Int[np.ndarray, " kept"]
    sample: Int[np.ndarray, " kept"]
    warnings: tuple[str, ...] = ()
    #: If the clock is uneven: where among those samples each step of an even one lies.
    places: Float[np.ndarray, " n"] | None = None

    def keeps(self, rows: int) -> bool:
        """Whether so many rows are the samples as they stand."""
        return self.places is None and len(self.rows) == self.sample[-1] + 1 == rows

    def check_room(self, channels: int) -> None:
        """A table's gaps are laid out in memory, for each of its channels."""
        unstored = (int(self.sample[-1]) + 1 - len(self.rows)) * channels
        if unstored > (limit := max(_ALWAYS_IN_GAPS, 10 * len(self.rows) * channels)):
            raise JaxEcgError(
                f"its jumps in time leave out {counted(unstored, 'value')}, and the limit is "
                f"{limit:,}; split it at the longest one"
            )

    def seconds_at(self, row: int) -> float:
        sample = np.interp(row, self.rows, self.sample)
        return float(sample if self.places is None else self.places.searchsorted(sample)) / self.fs

    def samples(self, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " n"]:
        samples = np.full(self.sample[-1] + 1, np.nan)
        samples[self.sample] = values[self.rows]
        return samples if self.places is None else _interpolated(samples, self.places)


def _interpolated(
    samples: Float[np.ndarray, " old"], places: Float[np.ndarray, " n"]
) -> Float[np.ndarray, " n"]:
    from scipy.ndimage import map_coordinates

    every, is_gap = np.arange(len(samples)), ~np.isfinite(samples)
    if is_gap.all():
        return np.full(len(places), np.nan)
    bridged = np.interp(every, every[~is_gap], samples[~is_gap])
    values = map_coordinates(bridged, [places], mode="nearest")
    return np.where(np.interp(places, every, is_gap) > 0, np.nan, values)


def recording_of(
    columns: Sequence[Column],
    line_numbers: Sequence[int],
    stated: float | None,
    given: float | None,
    pairs: Iterable[tuple[str, str]] = (),
    notes: Sequence[tuple[int, str]] = (),
) -> Recording:
    """`pairs` are the file's keys and values, and `notes` what was written beside some lines."""
    check_lead_count(len(columns))
    signals = [column for column in columns if column.role == "signal"]
    if not signals or not line_numbers:
        raise JaxEcgError("it has no column of samples beside its times; export the ECG itself")
    rates = [x.values for x in signals if _RATE_NAME.fullmatch(x.name) and np.ptp(x.values) == 0]
    clock = clock_of(columns, line_numbers, stated or (rates[0][0] if rates else None), given)
    clock.check_room(len(signals))
    channels = [in_memory(x.name, x.unit, clock.fs, clock.samples(x.values)) for x in signals]
    times = [column for column in columns if column.role in ("time", "clock")]
    metadata = partial(table_metadata, list(pairs), times, channels[0].length / clock.fs)
    noted_s = [clock.seconds_at(bisect_left(line_numbers, line)) for line, _ in notes]
    events = [Event(text, at, at) for (_, text), at in zip(notes, noted_s, strict=True)]
    return Recording(channels, warnings=clock.warnings, metadata=metadata, events=events.copy)


def clock_of(
    columns: Sequence[Column],
    line_numbers: Sequence[int],
    stated: float | None,
    given: float | None,
) -> Clock:
    times = [column for column in columns if column.role in ("time", "clock")]
    rulers = times or [column for column in columns if column.role == "index"]
    if not rulers:
        rows = np.arange(len(line_numbers))
        return Clock(agreed_rate(stated, given), rows, rows)
    grid, column, rows = _best_ruler(rulers, line_numbers)
    # Rows before the first stamp are a gap.
    sample = grid.sample + rows[0]
    # Counting by one without a unit may be milliseconds or samples.
    counts = abs(grid.step - 1) < 1e-9 and not column.unit and column.role != "clock"
    if not times or counts:
        return Clock(agreed_rate(stated, given), rows, sample)
    exact = rate_of(grid, column.unit, column.role == "clock", column.values[rows[0]])
    measured = rounded_rate(exact, grid)
    if stated and abs(measured / stated - 1) > 0.02:
        raise JaxEcgError(
            f"its header states {stated:g} Hz, but its times give {measured:g} Hz; correct one"
        )
    agreed_rate(stated or measured, given)
    fs = stated or given or measured
    tolerated = max(_TOLERATED_S * measured, grid.longest / 10)
    stray = stray_of(column.values[rows], grid, measured)
    if np.ptp(stray) > tolerated:
        warning = (
            f"its clock is uneven: its times stray {np.ptp(stray) / measured:.2g} s from a steady "
            "rate, so it is resampled by them"
        )
        true = np.maximum.accumulate(sample + stray) * (measured / exact)
        places = np.interp(np.arange(int(true[-1]) + 1), true, sample, left=0)
        return Clock(measured, rows, sample, (warning,), places)
    if abs(fs / measured - 1) * sample[-1] > max(tolerated, 2 * grid.scatter):
        warning = f"its times give {measured:g} Hz, which is taken instead of {fs:g} Hz"
        return Clock(measured, rows, sample, (warning,))
    return Clock(fs, rows, sample)


def _best_ruler(
    rulers: Sequence[Column], line_numbers: Sequence[int]
) -> tuple[Grid, Column, Int[np.ndarray, " kept"]]:
    fits = []
    for column in rulers:
        rows = np.flatnonzero(np.isfinite(column.values))
        try:
            lines = np.asarray(line_numbers)[rows].tolist()
            fits.append((fit_grid(column.values[rows], lines), column, rows))
        except JaxEcgError:
            if column is rulers[-1] and not fits:
                raise
    return min(fits, key=lambda fit: round(fit[0].scatter, 2))
