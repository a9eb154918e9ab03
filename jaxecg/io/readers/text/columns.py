"""The columns of any table: which tell the time, and which hold samples."""

import re
from collections.abc import Sequence
from itertools import filterfalse, islice
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import is_ecg
from jaxecg.io.readers.text.cells import is_clock, is_missing, is_number, numbers
from jaxecg.io.readers.text.counters import counts_up
from jaxecg.io.readers.text.devices import SEQUENCE
from jaxecg.io.readers.text.timing import (
    INDEX_NAME,
    SECONDS_PER,
    TIME_NAME,
    clock_seconds,
    rises_evenly,
)

_RECORD_KEY = re.compile(
    r"(e[ck]g|exam|study|rec|file|case)?[ _-]?id|"
    r"(record(ing)?|patient|subject|participant)[ _-]?(id|name|n[or])?",
    re.IGNORECASE,
)
_LEAD_KEY = re.compile(r"(lead|channel)[ _-]?(id|name)?", re.IGNORECASE)
_FEWEST_ROWS_OF_A_RECORD, _MOST_LEADS, _MOST_MARKS = 500, 16, 3


class Column(NamedTuple):
    name: str
    unit: str
    values: Float[np.ndarray, " rows"]
    #: A counter is an index that wraps. It stays a channel, so that the others keep their numbers.
    role: Literal["signal", "index", "counter", "time", "clock"]
    #: The first cell of a clock, whose values count from there.
    first: str = ""


def column_of_cells(
    name: str, unit: str, cells: Sequence[str], line_numbers: Sequence[int], number: int, width: int
) -> Column | None:
    """The cells as a column; None for a column of words or dates."""
    filled = [cell for cell in cells[:: max(len(cells) // 200, 1)] if not is_missing(cell)]
    if len(filled) < 20 and (TIME_NAME.search(name) or (name and INDEX_NAME.fullmatch(name))):
        # Only one row of each packet may have its stamp.
        filled = list(islice(filterfalse(is_missing, cells), 200))
    if sum(map(is_clock, filled)) > len(filled) / 2:
        return Column(name, unit, clock_seconds(cells), "clock", next(filter(is_clock, cells)))
    if sum(map(is_number, filled)) <= len(filled) / 2:
        if width > 1 and _is_key(name):
            _refuse_stacked(name, len({x for x in cells if not is_missing(x)}), len(cells))
        return None
    values = numbers(cells)
    unread = [
        row for row in np.flatnonzero(np.isnan(values)).tolist() if not is_missing(cells[row])
    ]
    if len(unread) == len(cells):
        return None
    # A logger has a word or two for a lead that is off. Many words are numbers that were misread.
    words = {cells[row] for row in unread}
    is_a_mark = len(words) <= _MOST_MARKS and not re.search(r"\d", "".join(words))
    if len(unread) > max(10, 0.02 * len(cells)) and not is_a_mark:
        raise JaxEcgError(
            f"{len(unread)} cells of column {number + 1} are no numbers, the first in line "
            f"{line_numbers[unread[0]]}; correct them, or empty them to mark a gap"
        )
    return column_of_numbers(name, unit, values, width)


def column_of_numbers(
    name: str, unit: str, values: Float[np.ndarray, " rows"], width: int
) -> Column | None:
    """The values as a column; None for a time that stands still, such as the date."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    if TIME_NAME.search(name) and not steps.any():
        return None
    if width > 1 and _is_key(name):
        _refuse_stacked(name, len(np.unique(known)), len(values))
    if name == SEQUENCE and len(steps):
        return Column(name, unit, values, "index") if np.mean(steps == 1) > 0.8 else None
    named_time = TIME_NAME.search(name) or unit.lower() in SECONDS_PER
    # Stamps may step back from one packet to the next.
    lag = max(len(known) // 20, 1)
    if (
        named_time
        and steps.any()
        and (np.mean(steps >= 0) > 0.9 or np.mean(known[lag:] > known[:-lag]) > 0.9)
    ):
        return Column(name, unit, values, "time")
    if width == 1 or is_ecg(name, unit):
        return Column(name, unit, values, "signal")
    if rises_evenly(values):
        counts = np.mean(steps == 1) > 0.9 or (name and INDEX_NAME.fullmatch(name))
        return Column(name, unit, values, "index" if counts else "time")
    if len(steps) and np.mean(steps >= 0) > 0.7 and counts_up(known):
        return Column(name or "index", unit, values, "counter")
    return Column(name, unit, values, "signal")


def _is_key(name: str) -> bool:
    return bool(_RECORD_KEY.fullmatch(name) or _LEAD_KEY.fullmatch(name))


def _refuse_stacked(name: str, distinct: int, rows: int) -> None:
    """Raises for a table of several records or leads below one another, which would be joined."""
    is_lead = _LEAD_KEY.fullmatch(name)
    if 1 < distinct <= (_MOST_LEADS if is_lead else rows // _FEWEST_ROWS_OF_A_RECORD):
        what, place = ("lead", "column") if is_lead else ("record", "file")
        raise JaxEcgError(
            f"its column {name!r} says that it holds {distinct} {what}s below one another; give "
            f"each {what} a {place} of its own"
        )


def holds_samples(columns: Sequence[tuple[str, Float[np.ndarray, " rows"]]]) -> bool:
    """Whether the first rows are samples.

    In a table of patients, a row says nothing of the next.
    """
    for name, values in columns:
        known = values[np.isfinite(values)]
        if len(known) < 100:
            continue
        steps = np.diff(known)
        is_smooth = steps.var() < known.var() and min(np.mean(steps > 0), np.mean(steps < 0)) > 0.05
        if is_smooth or (
            is_ecg(name, "") and np.mean(steps != 0) > 0.5 and len(columns) <= _MOST_LEADS
        ):
            return True
        if TIME_NAME.search(name) and rises_evenly(known) and len(columns) <= _MOST_LEADS:
            return True
    return False
