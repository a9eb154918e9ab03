"""The metadata of a table of samples: from the lines above it, and from its time stamps."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxecg.io.metadata import Metadata
from jaxecg.io.readers.stated import date_and_time, from_pairs
from jaxecg.io.readers.text.columns import Column

#: Seconds since 1970 that lie between these are taken for that: 2001 to 2065.
_UNIX_S = (1e9, 3e9)


def pairs_in(header: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The keys and values in the header's lines.

    The last line may name the columns, such as `time,device`, and that is no key and value.
    """
    for line in header:
        pair = re.fullmatch(r"\W*([^\W\d][\w ()]*?)[\"' ]*(:=|[:=,;\t|])(.*)", line[:500])
        if pair and (line is not header[-1] or pair[2] in ":="):
            yield pair[1], pair[3]


def _start_of(column: Column, duration_s: float) -> tuple[dt.date | None, dt.time | None]:
    if column.role == "clock":
        date, time = date_and_time(column.first)
        # Without a date, a clock that starts within an hour of zero counts the elapsed time.
        is_dated = re.search(r"\d[-/.]\w+[-/.]\d", column.first)
        is_late = time and time.hour and column.first.count(":") > 1
        is_of_day = is_dated or (is_late and "elapsed" not in column.name.lower())
        return (date, time) if is_of_day else (None, None)
    first, last = column.values[np.isfinite(column.values)][[0, -1]]
    seconds = first * 10 ** np.round(np.log10(duration_s / (last - first))) if last > first else 0
    if not _UNIX_S[0] < seconds < _UNIX_S[1]:
        return None, None
    start = dt.datetime.fromtimestamp(round(seconds, 4), dt.UTC)
    return start.date(), start.timetz()


def table_metadata(
    pairs: Iterable[tuple[str, str]], times: Sequence[Column], duration_s: float
) -> Metadata:
    """The metadata of a table.

    The stamps count for more than the header, and a clock for more than a number.
    """
    stated = from_pairs(pairs)
    for column in sorted(times, key=lambda column: column.role != "clock"):
        date, time = _start_of(column, duration_s)
        if time:
            return stated.starting(date or stated.date, time)
    return stated
