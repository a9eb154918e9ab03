"""Telling a table of labels, metadata or daily measurements from one of samples."""

import re
from collections.abc import Sequence

import numpy as np

from jaxecg.io.leads import is_ecg
from jaxecg.io.readers.text.cells import is_clock, is_missing, is_number, lines_of, numbers, split
from jaxecg.io.readers.text.columns import holds_samples
from jaxecg.io.readers.text.header import name_and_unit
from jaxecg.io.readers.text.timing import clock_seconds, rises_evenly

_KEY = re.compile(
    r"(record(ing)?|patient|subject|participant|e[ck]g|exam|study|file|case)s?[ _-]?"
    r"(id|name|n[or]|number|path)|record(ing)?|patient|subject|participant|file|path|name|id"
)
_FACT = re.compile(
    r"(?<![a-z])(age|sex|gender|weight|height|bmi|labels?|class|target|diagnos\w+|dx|rhythm|fold|"
    r"split|group|report|outcome|onset|duration)(?![a-z])"
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")
_FIRST_ROWS, _MOST_COLUMNS = 300, 200


def is_table_of_labels(start: bytes) -> bool:
    """Whether a file starts as a table of labels.

    In doubt it does not, so no recording is overlooked.
    """
    first, *lines = [line for line in lines_of(start[:4096]) if line.strip()] or [""]
    separator = max("\t;,|", key=first.count)
    if not 0 < first.count(separator) < _MOST_COLUMNS or not lines:
        return False
    titles, cells = split([first.lower(), lines[0]], separator)
    has_key, has_fact = any(map(_KEY.fullmatch, titles)), any(map(_FACT.search, titles))
    is_dated, is_binary = any(map(_DATE.match, cells[:2])), set(cells) <= {"0", "1"}
    if any(map(is_number, titles)) or not (has_key or has_fact or is_dated or is_binary):
        return False

    lines = [line for line in lines_of(start) if line.strip()]
    rows = split(lines[1 : max(len(lines) - 1, 2)][:_FIRST_ROWS], separator)
    columns = zip(*(row for row in rows if len(row) == len(titles)), strict=True)
    named = list(zip((name_and_unit(title)[0] for title in titles), columns, strict=False))
    # The first line may be the first of a header, such as `Name,...`.
    if (
        not named
        or 2 * len(named[0][1]) < min(len(lines) - 2, _FIRST_ROWS)
        or any(_begins_with_words(cells) for _, cells in named)
    ):
        return False
    if any(_names_records(cells) for name, cells in named if _KEY.fullmatch(name)):
        return True
    if is_dated and any(_is_a_diary(cells) for _, cells in named[:2]):
        return not any(is_ecg(name, "") for name, _ in named)
    with np.errstate(all="ignore"):
        values = [(name, numbers(cells)) for name, cells in named if not _KEY.fullmatch(name)]
    if any(
        is_ecg(name, "") for name, column in values if len(set(column[np.isfinite(column)])) > 2
    ):
        return False
    if any(
        rises_evenly(column) and (column[np.isfinite(column)] % 1).any() for _, column in values
    ):
        return False
    facts = sum(len(set(cells)) > 1 for name, cells in named if _FACT.search(name))
    keys = [
        cells for name, cells in named if _KEY.fullmatch(name) and all(map(str.isdecimal, cells))
    ]
    has_keys = any(len(set(key)) > len(key) / 2 for key in keys)
    if is_binary and all(set(cells) <= {"0", "1"} for _, cells in named):
        return any(len(set(cells)) > 1 for _, cells in named)
    if not (facts or has_keys) or len(named[0][1]) < 2:
        return False
    return facts + has_keys > 2 or not holds_samples(values)


def _begins_with_words(cells: Sequence[str]) -> bool:
    """Whether the cells begin with words, and go on with numbers alone."""
    is_word = [not (is_number(cell) or is_missing(cell)) for cell in cells]
    return any(is_word[:3]) and len(cells) > 60 and not any(is_word[30:])


def _names_records(cells: Sequence[str]) -> bool:
    """Whether each row has a word of its own, as a list of records does."""
    words = {cell for cell in cells if not (is_missing(cell) or is_number(cell) or is_clock(cell))}
    return len(words) > max(0.8 * len(cells), 1)


def _is_a_diary(cells: Sequence[str]) -> bool:
    """Whether the rows are a second or more apart."""
    if not all(map(_DATE.match, cells)):
        return False
    if len(cells) == 1 or not all(map(is_clock, cells[:30])):
        return len(set(cells)) > len(cells) / 2 and not any(":" in cell for cell in cells[1:])
    return bool(np.median(abs(np.diff(clock_seconds(cells[:30])))) >= 1)
