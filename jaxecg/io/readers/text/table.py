"""Finding the table in a text file: its separator, its first row, and its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, takewhile
from typing import NamedTuple

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.text.cells import (
    COMMENT,
    bare,
    is_missing,
    is_number,
    is_value,
    lines_of,
    split,
)
from jaxecg.io.readers.text.first_row import MAX_HEADER_LINES, first_row
from jaxecg.io.record import MAX_LEADS, check_lead_count

#: In order of preference. " " is any run of blanks, and "" is one column.
_SEPARATORS = ("\t", ";", "|", ",", " ", "")
_SAMPLE_LINES = 400
_FEWEST_VALUES = 100
_TOTAL = re.compile(
    r"((grand )?totals?|summ?e?|gesamt|mean|average|mittelwert|median|min|max|sd|std|count):?",
    re.IGNORECASE,
)


class Table(NamedTuple):
    header: list[str]
    separator: str
    columns: list[list[str]]
    #: The file's line of each row, from 1.
    line_numbers: list[int]


def _sample(lines: Sequence[str]) -> list[str]:
    """Lines from the later part of the file, where the header has surely ended."""
    filled = [line for line in lines[-200_000:] if line.strip() and not COMMENT.match(line)]
    # A lead may be off for all the rest of a log.
    if filled and is_missing(filled[-1].strip()):
        filled = [line for line in filled if not is_missing(line.strip())] or filled
    later = filled[len(filled) // 2 :]
    return later[:: max(len(later) // _SAMPLE_LINES, 1)]


def _share_of_values(sample: Sequence[str], separator: str) -> float:
    rows = list(split((line[:20_000] for line in sample), separator))
    if separator and sum(len(row) > 1 for row in rows) < 0.6 * len(rows):
        return 0
    cells = [cell for row in rows for cell in row if not is_missing(cell)]
    # A date that stands apart from its time is no sign of a wrong separator.
    dates = sum(
        bool(re.fullmatch(r"\d+[-/]\w+[-/]\d+|[ap]m", cell, re.IGNORECASE)) for cell in cells
    )
    return sum(map(is_value, cells)) / max(len(cells) - dates, 1)


def _has_decimal_commas(sample: Sequence[str]) -> bool:
    """Whether lines such as `-360,045` are one number. Two would have no such leading zeros."""
    matches = [
        re.fullmatch(r"([-+]?\d+)(?:,(\d+)(e[-+]?\d+)?)?[;,]*", bare(x), re.IGNORECASE)
        for x in sample
    ]
    parts = [match.groups("") for match in matches if match]
    # Lines that end in a comma have a second column, which may hold a stamp for each packet.
    if len(parts) < 0.9 * len(sample) or not any(fraction for _, fraction, _ in parts):
        return False
    if all(len(fraction) <= 1 for _, fraction, _ in parts):
        return True
    return any(whole == "-0" or re.match(r"0\d", fraction) for whole, fraction, _ in parts)


def _separator(sample: Sequence[str]) -> tuple[str, float]:
    shares = {separator: round(_share_of_values(sample, separator), 2) for separator in _SEPARATORS}
    best = max(shares, key=lambda separator: shares[separator])
    return "" if best == "," and _has_decimal_commas(sample) else best, shares[best]


def looks_like_samples(start: bytes, lenient: bool) -> bool:
    """Whether a file starts as a table of samples.

    If `lenient`, only mostly words are turned down.
    """
    lines = lines_of(start)
    sample = _sample(lines)
    separator, share = _separator(sample) if sample else ("", 0)
    if lenient:
        readable = all(line.replace("\t", " ").isprintable() for line in sample)
        return (
            share >= 0.6 or len(sample) < 2 or not readable or (share > 0.3 and len(sample) > 150)
        )
    counts = accumulate(sum(map(is_value, row)) for row in split(lines, separator))
    return share >= 0.5 and any(count >= _FEWEST_VALUES for count in counts)


def find_table(lines: list[str]) -> Table:
    sample = _sample(lines)
    longest = max(lines[:MAX_HEADER_LINES], key=len)
    in_rows = len(longest) > 4 * _FEWEST_VALUES and sum(map(bool, map(str.strip, lines))) < 64
    separator, share = _separator([longest] if in_rows else sample) if sample else ("", 0)
    if share < 0.2:
        raise JaxEcgError("it holds no table of numbers; export the samples as CSV")
    if in_rows:
        return _table_in_rows(lines, separator)
    rows = list(split(sample, separator))
    width = Counter(map(len, rows)).most_common(1)[0][0]
    check_lead_count(width)
    holds_values = [
        sum(is_value(row[k]) for row in rows if k < len(row))
        > sum(not (is_value(row[k]) or is_missing(row[k])) for row in rows if k < len(row))
        for k in range(width)
    ]
    first = first_row(lines, separator, holds_values)
    width = _named_width(lines[:first], separator, width)
    return _with_decimals_rejoined(_table_from(lines, first, separator, width, holds_values))


def _named_width(header: Sequence[str], separator: str, width: int) -> int:
    """The number of columns.

    Rows may leave out their last cells if those are empty. Then the names tell the width.
    """
    filled = [line for line in header if line.strip() and line != "#"]
    names = next(split(filled[-1:], separator), []) if separator.strip(" ") else []
    named = list(takewhile(lambda name: name and not is_value(name), names))
    return len(names) if width < len(names) <= MAX_LEADS and not any(names[len(named) :]) else width


def _with_decimals_rejoined(table: Table) -> Table:
    """The table with numbers that were split at their comma made whole.

    A spreadsheet parts `-360,045` into two cells. Only a fraction has such leading zeros.
    """
    pairs = list(zip(*table.columns[:2], strict=True)) if len(table.columns) > 1 else []
    fractions = [fraction for _, fraction in pairs[:5000]]
    padded = sum(bool(re.fullmatch(r"0\d+", cell)) for cell in fractions)
    if not 0 < padded < len(fractions) / 5 or not all(
        re.fullmatch(r"([-+]?\d+)?,\d*", ",".join(pair)) for pair in pairs
    ):
        return table
    steps = np.diff([int(whole[:20]) for whole, _ in pairs[:5000] if whole])
    if np.all(steps >= 0):
        return table
    joined = [f"{whole}.{fraction}" if whole else "" for whole, fraction in pairs]
    return table._replace(columns=[joined, *table.columns[2:]])


def _table_from(
    lines: list[str], first: int, separator: str, width: int, holds_values: list[bool]
) -> Table:
    header, lines = lines[:first], _without_cut_line(lines, separator)
    repeated = {line for line in header if line.strip(" \t;,")}
    columns: list[list[str]] = [[] for _ in range(width)]
    numbers, blank = [], []
    for number, (line, row) in enumerate(
        zip(lines[first:], split(lines[first:], separator), strict=True), first + 1
    ):
        if line in repeated or COMMENT.match(line):
            continue
        if any(row[width:]) and all(is_number(cell) or not cell for cell in row):
            raise JaxEcgError(
                f"line {number} has {len(row)} cells where others have {width}; correct that line"
            )
        if width > 1 and not line.strip():
            continue
        blank.append(not any(row))
        numbers.append(number)
        for column, cell in zip(columns, row + [""] * (width - len(row)), strict=False):
            column.append(cell)
    # What follows the last row of numbers is a footer.
    end, valued = len(numbers), columns[holds_values.index(True) if any(holds_values) else 0 :]
    while end and not (is_value(valued[0][end - 1]) or _is_row([c[end - 1] for c in valued])):
        end -= 1
    while end > 1 and any(_is_total(column, end - 1) for column in columns):
        end -= 1
    keep = np.flatnonzero(~_spacing(np.array(blank[:end], bool))).tolist()
    return Table(
        header, separator, [[c[k] for k in keep] for c in columns], [numbers[k] for k in keep]
    )


def _without_cut_line(lines: list[str], separator: str) -> list[str]:
    """The lines without a last one that was cut short.

    A log that was cut off ends without a line break, and short of the rows before it.
    """
    if len(lines) < 10 or not lines[-1]:
        return lines
    *whole, last = (sum(map(bool, row)) for row in split(lines[-9:], separator))
    return lines[:-1] if last < min(whole) else lines


def _is_total(cells: Sequence[str], row: int) -> bool:
    """Whether a row holds totals and no samples.

    A stage of an exercise test may be called `max` too, but for more than one row.
    """
    return bool(_TOTAL.fullmatch(cells[row])) and cells[row] != cells[row - 1]


def _is_row(cells: Sequence[str]) -> bool:
    return any(map(is_value, cells)) and (
        is_missing(cells[0]) or any(c.isdigit() for c in cells[0])
    )


def _spacing(blank: np.ndarray) -> np.ndarray:
    """Which blank rows are mere spacing.

    Blank rows at even distances are layout. Any others are samples that are missing.
    """
    starts = np.flatnonzero(blank & ~np.roll(blank, 1))
    regular = len(starts) >= 3 and len(set(np.diff(starts))) == 1 and blank.sum() <= 2 * len(starts)
    return blank & regular


def _table_in_rows(lines: list[str], separator: str) -> Table:
    """A table that has a channel in each row.

    Each long line is a channel, perhaps with its name in the first cell.
    """
    header, names, columns = [], [], []
    for line, row in zip(
        lines, split((line.strip("[] ") for line in lines), separator), strict=True
    ):
        if sum(map(is_value, row)) < _FEWEST_VALUES:
            header.append(line)
            continue
        named = not (is_value(row[0]) or is_missing(row[0]))
        names.append(row[0] if named else "")
        while not row[-1]:
            row.pop()
        columns.append(row[named:])
    if not columns or len(set(map(len, columns))) != 1:
        raise JaxEcgError("its rows are too short or differ in length; export one column per lead")
    header.append("\t".join(names) if any(names) else "")
    return Table(header, "\t", columns, [len(header)] * len(columns[0]))
