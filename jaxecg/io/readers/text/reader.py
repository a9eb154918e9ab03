"""From a table's columns to channels on an even grid."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import is_ecg
from jaxecg.io.readers.text.cells import is_clock, is_missing, is_number, lines_of, numbers
from jaxecg.io.readers.text.header import column_labels, stated_rate
from jaxecg.io.readers.text.table import Table, find_table
from jaxecg.io.readers.text.timing import (
    INDEX_NAME,
    SECONDS_PER,
    TIME_NAME,
    Grid,
    clock_seconds,
    fit_grid,
    rate_of,
    rises_evenly,
)
from jaxecg.io.record import Recording, agreed_rate, in_memory
from jaxecg.io.source import Hints, OpenFiles, Source

MAX_BYTES = 1 << 30


class _Column(NamedTuple):
    name: str
    unit: str
    values: Float[np.ndarray, " rows"]
    #: "signal", "index", "time" or "clock".
    role: str


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    path = Path(source.path)
    if path.stat().st_size > MAX_BYTES:
        raise JaxEcgError("a text file has at most 1 GB; split it, or save it as .npy or HDF5")
    table = find_table(lines_of(path.read_bytes()))
    labels = column_labels(table.header, table.separator, [any(cells) for cells in table.columns])
    with np.errstate(all="ignore"):
        found = [_column(table, k, *label) for k, label in enumerate(labels)]
        columns = [column for column in found if column]
        signals = [column for column in columns if column.role == "signal"]
        if not signals:
            raise JaxEcgError("it has no column of samples beside its times; export the ECG itself")
        fs, rows, sample = _timing(table, columns, hints.fs)
    channels = []
    for column in signals:
        values = np.full(sample[-1] + 1, np.nan)
        values[sample] = column.values[rows]
        channels.append(in_memory(column.name, column.unit, fs, values))
    return Recording(channels)


def _column(table: Table, number: int, name: str, unit: str) -> _Column | None:
    """None for a column of words or dates."""
    cells = table.columns[number]
    filled = [cell for cell in cells[:: max(len(cells) // 200, 1)] if not is_missing(cell)]
    if sum(map(is_clock, filled)) > len(filled) / 2:
        return _Column(name, unit, clock_seconds(cells), "clock")
    if sum(map(is_number, filled)) <= len(filled) / 2:
        return None
    values = numbers(cells)
    unread = [row for row in np.flatnonzero(np.isnan(values)) if not is_missing(cells[row])]
    if len(unread) == len(cells) or (np.ptp(values) == 0 and TIME_NAME.search(name)):
        return None
    if len(unread) > max(10, 0.02 * len(cells)):
        raise JaxEcgError(
            f"{len(unread)} cells of column {number + 1} are no numbers, the first in line "
            f"{table.line_numbers[unread[0]]}; correct them, or empty them to mark a gap"
        )
    named_time = TIME_NAME.search(name) or unit.lower() in SECONDS_PER
    steps = np.diff(values[np.isfinite(values)])
    if named_time and len(steps) and np.mean(steps >= 0) > 0.9 and steps.any():
        return _Column(name, unit, values, "time")
    if len(table.columns) > 1 and not is_ecg(name, unit) and rises_evenly(values):
        counts = np.mean(steps == 1) > 0.9 or (name and INDEX_NAME.fullmatch(name))
        return _Column(name, unit, values, "index" if counts else "time")
    return _Column(name, unit, values, "signal")


def _timing(
    table: Table, columns: list[_Column], given: float | None
) -> tuple[float, np.ndarray, np.ndarray]:
    """The rate, the rows that count, and the sample that each of them is."""
    stated = stated_rate(table.header)
    times = [column for column in columns if column.role in ("time", "clock")]
    rulers = times or [column for column in columns if column.role == "index"]
    if not rulers:
        rows = np.arange(len(table.line_numbers))
        return agreed_rate(stated, given), rows, rows
    fits: list[tuple[Grid, _Column, np.ndarray]] = []
    for column in rulers:
        rows = np.flatnonzero(np.isfinite(column.values))
        try:
            fits.append(
                (fit_grid(column.values[rows], [table.line_numbers[k] for k in rows]), column, rows)
            )
        except JaxEcgError:
            if column is rulers[-1] and not fits:
                raise
    grid, column, rows = min(fits, key=lambda fit: round(fit[0].scatter, 2))
    # Rows before the first stamp are a gap.
    sample = grid.sample + rows[0]
    # Counting by one without a unit may be milliseconds or samples.
    counts = abs(grid.step - 1) < 1e-9 and not column.unit and column.role != "clock"
    if not times or counts:
        return agreed_rate(stated, given), rows, sample
    measured = rate_of(grid, column.unit, column.role == "clock", column.values[rows[0]])
    if stated and abs(measured / stated - 1) > 0.02:
        raise JaxEcgError(
            f"its header states {stated:g} Hz, but its times give {measured:g} Hz; correct one"
        )
    fs = agreed_rate(stated or measured, given)
    return given if given and not stated else fs, rows, sample
