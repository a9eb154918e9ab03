"""Where the header of a text file ends. One line too many shifts every beat by a sample."""

import re
from collections.abc import Sequence
from itertools import dropwhile, takewhile

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import is_ecg
from jaxecg.io.readers.text.cells import COMMENT, is_clock, is_missing, is_value, numbers, split
from jaxecg.io.readers.text.header import name_and_unit, stated_rate
from jaxecg.io.readers.text.timing import clock_seconds

MAX_HEADER_LINES = 1000
#: So many rows of numbers in a row are the table.
_RUN = 8


def first_row(lines: Sequence[str], separator: str, holds_values: list[bool]) -> int:
    """The first line of a run of rows; a lone number in the header is none."""
    start, run, named = None, 0, 0
    rows = list(split(lines[: MAX_HEADER_LINES + 20], separator))
    for number, row in enumerate(rows):
        if not any(row) or lines[number] == "#":
            continue
        cells = [cell for cell, valued in zip(row, holds_values, strict=False) if valued]
        fits = not COMMENT.match(lines[number])
        fits &= all(is_value(cell) or is_missing(cell) for cell in cells)
        if start is None:
            fits &= len(cells) == sum(holds_values) and len(_filled(row)) <= max(
                named, len(holds_values)
            )
            fits &= any(cell.strip("-") for cell in cells)
            fits &= not any(is_clock(cell) and re.match(r"[^\W\d]{4}", cell) for cell in cells)
        if not (fits or any(map(is_value, row))):
            named = len(_filled(row)) if separator.strip(" ") else 0
        start, run = (number if start is None else start, run + 1) if fits else (None, 0)
        if run == _RUN:
            break
    if start is None:
        raise JaxEcgError(
            f"no rows of numbers begin in its first {MAX_HEADER_LINES} lines; shorten the header"
        )
    earlier = [k for k in range(start) if any(rows[k]) and not COMMENT.match(lines[k])]
    count = _spoilt_rows([rows[k] for k in earlier], rows[start : start + _RUN], holds_values)
    return earlier[-count] if count else start


def _filled(row: list[str]) -> list[str]:
    return list(dropwhile(lambda cell: not cell, reversed(row)))


def _spoilt_rows(above: list[list[str]], below: list[list[str]], holds_values: list[bool]) -> int:
    """How many of the last lines above the run are rows too, though one has a word for a number."""
    columns = np.flatnonzero(holds_values).tolist()
    if not columns:
        return 0
    above, below = (
        [[row[k] for k in columns] if len(row) > columns[-1] else [] for row in rows]
        for rows in (above, below)
    )
    rows = list(takewhile(_may_be_a_row, above[: -2 * _RUN - 1 : -1]))[::-1]
    rulers = [k for k in range(len(columns)) if _counts_evenly([row[k] for row in below if row])]
    # A time or an index that leads up to the run's is proof.
    for count in range(len(rows), 0, -1) if len(columns) > 1 else ():
        if any(_counts_evenly([row[k] for row in rows[-count:] + below if row]) for k in rulers):
            return count
    names = above[-1 - len(rows)] if len(rows) < len(above) else []
    if any(is_ecg(*name_and_unit(name)) for name in names):
        has_no_time = all(not is_value(row[k]) for row in rows[-1:] for k in rulers)
        return len(rows) if has_no_time or len(columns) == 1 else 0
    # One number above a word may be a rate or an id, but two are samples.
    whole = list(dropwhile(lambda row: not all(map(is_value, row)), rows))
    sound = sum(all(map(is_value, row)) for row in whole)
    return len(whole) if sound >= 2 and len(whole) == sound + 1 and not rulers else 0


def _may_be_a_row(cells: list[str]) -> bool:
    words = [name_and_unit(cell) for cell in cells if not (is_value(cell) or is_missing(cell))]
    is_label = any(unit or is_ecg(name, "") is not None for name, unit in words)
    has_some = any(map(is_value, cells)) or len(words) == len(cells) == 1
    return has_some and len(words) <= 1 and not (is_label or stated_rate([" ".join(cells)]))


def _counts_evenly(cells: list[str]) -> bool:
    if len(cells) < 4 or not all(map(is_value, cells)):
        return False
    steps = np.diff(clock_seconds(cells) if is_clock(cells[-1]) else numbers(cells))
    return bool(np.all(abs(steps - np.median(steps)) < 0.6 * np.median(steps)))
