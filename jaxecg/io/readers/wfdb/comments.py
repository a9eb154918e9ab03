"""The metadata of a WFDB header: the base time and date of its first line, and its comments."""

import re
from collections.abc import Sequence
from functools import lru_cache

from jaxecg.io.leads import decoded_label
from jaxecg.io.metadata import Metadata, date_or_none, time_or_none
from jaxecg.io.readers.stated import date_and_time, from_pairs

#: `Age: 59`, or several such as `<age>: 51 <sex>: F` in one line.
_KEY = re.compile(r"(?:^([^:=<]{1,40}?)|<([^:<>]{1,40})>|\b((?i:age|sex|gender|name|id))) ?[:=]")
#: The MIT-BIH databases begin their comments with the age and the sex.
_AGE_AND_SEX = re.compile(r"(-?\d{1,3}|\?+) +([MF]|\?)(?: |$)")


# Most lines are the same in many of a database's headers.
@lru_cache(maxsize=4096)
def _pairs_in(line: str) -> list[tuple[str, str]]:
    parts = _KEY.split(line)
    keys = [a or b or c for a, b, c in zip(parts[1::4], parts[2::4], parts[3::4], strict=True)]
    return list(zip(keys, parts[4::4], strict=True))


def header_metadata(record_line: str, comment_lines: Sequence[bytes]) -> Metadata:
    comments = [text for line in comment_lines if (text := decoded_label(line.lstrip(b"#")))]
    pairs = [pair for line in comments for pair in _pairs_in(line)]
    if comments and (match := _AGE_AND_SEX.match(comments[0])):
        pairs += [("age", match[1]), ("sex", match[2])]
    stated = from_pairs(pairs)._replace(comments=comments)
    date, time = stated.date, stated.time
    for word in record_line.split()[4:6]:
        if match := re.fullmatch(r"(\d+):(\d+):(\d+(?:\.\d*)?)", word):
            time = time_or_none(int(match[1]), int(match[2]), float(match[3]))
        elif match := re.fullmatch(r"(\d\d?)/(\d\d?)/(\d+)", word):
            date = date_or_none(*map(int, match.groups()[::-1]))
        elif ":" not in word:
            date = date_and_time(word, day_first=True)[0]
    return stated.starting(date, time)
