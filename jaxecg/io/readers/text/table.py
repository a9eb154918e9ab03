"""Finding the table in a text file: its separator, its first row, and its columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.text.cells import bare, is_clock, is_missing, is_number, lines_of
from jaxecg.io.record import check_lead_count

#: In order of preference. " " is any run of blanks, and "" is one column.
_SEPARATORS = ("\t", ";", "|", ",", " ", "")
MAX_HEADER_LINES = 1000
_SAMPLE_LINES = 400
_FEWEST_VALUES = 100
# A spreadsheet's error, such as #N/A or #DIV/0!, is a cell and no comment.
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//)")


class Table(NamedTuple):
    header: list[str]
    separator: str
    columns: list[list[str]]
    #: The file's line of each row, from 1.
    line_numbers: list[int]


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    between = None if separator == " " else separator
    for line in lines:
        if not separator:
            cells = [line.strip(" \t;,")]
        elif '"' in line and len(line) < csv.field_size_limit():
            line = line.strip().replace("\t", " ") if separator == " " else line
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            # A spreadsheet that did not know the separator quotes each line as a whole.
            if len(cells) == 1 and (separator != "," or "." in line or line.count(",") > 1):
                cells = cells[0].split(between)
        else:
            cells = line.split(between)
        yield [bare(cell) for cell in cells]


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def _sample(lines: Sequence[str]) -> list[str]:
    """Lines from the later part of the file, where the header has surely ended."""
    filled = [line for line in lines[-200_000:] if line.strip() and not _COMMENT.match(line)]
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
    return sum(map(_is_value, cells)) / max(len(cells) - dates, 1)


def _has_decimal_commas(sample: Sequence[str]) -> bool:
    """Whether lines such as `-360,045` are one number. Two would have no such leading zeros."""
    found = [
        re.fullmatch(r"([-+]?\d+)(?:,(\d+)(e[-+]?\d+)?)?[;,]*", bare(x), re.IGNORECASE)
        for x in sample
    ]
    parts = [match.groups("") for match in found if match]
    if len(parts) < 0.9 * len(sample):
        return False
    if all(len(fraction) <= 1 for _, fraction, _ in parts):
        return True
    return any(whole == "-0" or re.match(r"0\d", fraction) for whole, fraction, _ in parts)


def _separator(sample: Sequence[str]) -> tuple[str, float]:
    shares = {separator: round(_share_of_values(sample, separator), 2) for separator in _SEPARATORS}
    best = max(shares, key=lambda separator: shares[separator])
    return "" if best == "," and _has_decimal_commas(sample) else best, shares[best]


def looks_like_samples(start: bytes, lenient: bool) -> bool:
    """From the start of a file. If `lenient`, only a table of mostly words is turned down."""
    lines = lines_of(start)
    sample = _sample(lines)
    separator, share = _separator(sample) if sample else ("", 0)
    if lenient:
        readable = all(line.replace("\t", " ").isprintable() for line in sample)
        return (
            share >= 0.6 or len(sample) < 2 or not readable or (share > 0.3 and len(sample) > 150)
        )
    values = sum(sum(map(_is_value, row)) for row in split(lines, separator))
    return share >= 0.5 and values >= _FEWEST_VALUES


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
        sum(_is_value(row[k]) for row in rows if k < len(row))
        > sum(not (_is_value(row[k]) or is_missing(row[k])) for row in rows if k < len(row))
        for k in range(width)
    ]
    first = _first_row(lines, separator, holds_values)
    return _with_decimals_rejoined(_table_from(lines, first, separator, width))


def _with_decimals_rejoined(table: Table) -> Table:
    """A spreadsheet parts `-360,045` into two cells. Only a fraction has such leading zeros."""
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


def _first_row(lines: Sequence[str], separator: str, holds_values: list[bool]) -> int:
    """The first line of a run of rows; a lone number in the header is none."""
    start, run = None, 0
    for number, row in enumerate(split(lines[: MAX_HEADER_LINES + 20], separator)):
        if not any(row):
            continue
        cells = [cell for cell, valued in zip(row, holds_values, strict=False) if valued]
        fits = not _COMMENT.match(lines[number])
        fits &= all(_is_value(cell) or is_missing(cell) for cell in cells)
        if start is None:
            fits &= len(cells) == sum(holds_values) and not any(row[len(holds_values) :])
            fits &= any(cell.strip("-") for cell in cells)
            fits &= not any(is_clock(cell) and re.match(r"[^\W\d]{4}", cell) for cell in cells)
        start, run = (number if start is None else start, run + 1) if fits else (None, 0)
        if run == 8:
            break
    if start is None:
        raise JaxEcgError(
            f"no rows of numbers begin in its first {MAX_HEADER_LINES} lines; shorten the header"
        )
    return start


def _table_from(lines: list[str], first: int, separator: str, width: int) -> Table:
    header = lines[:first]
    repeated = {line for line in header if line.strip(" \t;,")}
    columns: list[list[str]] = [[] for _ in range(width)]
    numbers, blank = [], []
    for number, (line, row) in enumerate(
        zip(lines[first:], split(lines[first:], separator), strict=True), first + 1
    ):
        if line in repeated or _COMMENT.match(line):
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
    end = len(numbers)
    while end and not (_is_value(columns[0][end - 1]) or _is_row([c[end - 1] for c in columns])):
        end -= 1
    keep = np.flatnonzero(~_spacing(np.array(blank[:end], bool))).tolist()
    return Table(
        header, separator, [[c[k] for k in keep] for c in columns], [numbers[k] for k in keep]
    )


def _is_row(cells: Sequence[str]) -> bool:
    return any(map(_is_value, cells)) and (
        is_missing(cells[0]) or any(c.isdigit() for c in cells[0])
    )


def _spacing(blank: np.ndarray) -> np.ndarray:
    """Blank rows at even distances are layout. Any others are samples that are missing."""
    starts = np.flatnonzero(blank & ~np.roll(blank, 1))
    regular = len(starts) >= 3 and len(set(np.diff(starts))) == 1 and blank.sum() <= 2 * len(starts)
    return blank & regular


def _table_in_rows(lines: list[str], separator: str) -> Table:
    """Each long line is a channel, perhaps with its name in the first cell."""
    header, names, columns = [], [], []
    for line, row in zip(
        lines, split((line.strip("[] ") for line in lines), separator), strict=True
    ):
        if sum(map(_is_value, row)) < _FEWEST_VALUES:
            header.append(line)
            continue
        named = not (_is_value(row[0]) or is_missing(row[0]))
        names.append(row[0] if named else "")
        while not row[-1]:
            row.pop()
        columns.append(row[named:])
    if not columns or len(set(map(len, columns))) != 1:
        raise JaxEcgError("its rows are too short or differ in length; export one column per lead")
    header.append("\t".join(names) if any(names) else "")
    return Table(header, "\t", columns, [len(header)] * len(columns[0]))
