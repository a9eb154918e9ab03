"""Metadata from keys and values, as headers, comments and attributes have them."""

import datetime as dt
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from jaxecg.io.metadata import Metadata, age_in_years, as_words, sex_of, words_or_none

_OF_PATIENT = r"(?:(?:patient|subject|participant)s? ?)"
_OF_START = r"(?:start|begin|record(?:ed|ing)?|acquisition|meas(?:urement)?|exam) ?"
#: Only these keys are read, since any other may be a person's name in some language.
_KEYS = re.compile(
    rf"(?P<age>{_OF_PATIENT}?(?:age|alter|edad|âge)(?: years?)?)|"
    rf"(?P<sex>{_OF_PATIENT}?(?:sex[eo]?|gender|geschlecht))|"
    rf"(?P<birth>{_OF_PATIENT}?(?:date of birth|birth ?(?:date|day)|dob|geburts(?:tag|datum)))|"
    rf"(?P<id>{_OF_PATIENT}id|mrn|subject|participant)|"
    rf"(?P<name>{_OF_PATIENT}?(?:first |last |full |sur|vor|nach)?name|patient)|"
    r"(?P<device>(?:device|recorder)(?: name| model| type)?|manufacturer|gerät|appareil)|"
    rf"(?P<start>(?:{_OF_START})*(?:date|time|date ?time|start|datum|uhrzeit)|aufzeichnungsdatum)|"
    r"(?P<statement>classification|interpretation|klassifizierung)|"
    r"(?P<comment>comments?|notes?|remarks?|symptom[es]|kommentar|bemerkung)"
)
_CLOCK = re.compile(r"\d:\d\d?")


@lru_cache(maxsize=1024)
def meaning_of(key: str) -> str | None:
    match = _KEYS.fullmatch(" ".join(re.findall(r"\w+", as_words(key[:100]))))
    return match and match.lastgroup


def date_and_time(text: str, day_first: bool = False) -> tuple[dt.date | None, dt.time | None]:
    """The date and the time of day in a text.

    A date that can be read in two ways, or that lacks a part, is none.
    """
    from dateutil import parser

    text = text.strip(" []")
    is_year_first = bool(re.search(r"(?<![\d.,:+-])\d{4}(?:[-/.]\d|\d{4})", text))
    day_first = not is_year_first and (day_first or bool(re.search(r"\d\.\d+\.\d", text)))
    orders = (day_first, day_first or not is_year_first)
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        one, other = (
            parser.parse(
                text[:100], default=dt.datetime(2000 + 4 * k, 1 + 2 * k, 1 + k), dayfirst=order
            )
            for k, order in enumerate(orders)
        )
        is_sure = one.date() == other.date() and re.search(r"\d{4}", text) and one.year > 1800
        has_time = _CLOCK.search(text) or re.fullmatch(r"\d{8}T?\d{4}.*", text)
        # The name of a zone would be taken for this machine's own.
        is_zoned = one.utcoffset() is not None and re.search(r"(?i)[-+]\d\d:?\d\d|z$|utc|gmt", text)
        zone = dt.timezone(one.utcoffset() or dt.timedelta()) if is_zoned else None
        return one.date() if is_sure else None, one.time().replace(
            tzinfo=zone
        ) if has_time else None
    return None, None


def from_pairs(pairs: Iterable[tuple[str, str]]) -> Metadata:
    stated: dict[str, list[str]] = {}
    for key, value in pairs:
        if (meaning := meaning_of(key)) and (value := value.strip(" \t\"',;")):
            stated.setdefault(meaning, []).append(value)
    if not stated:
        return Metadata()
    starts = [date_and_time(text) for text in stated.get("start", ())]
    date, time = (next(filter(None, (start[k] for start in starts)), None) for k in range(2))
    return Metadata(
        age_years=age_in_years(stated.get("age", [""])[0]),
        sex=sex_of(stated.get("sex", [""])[0]),
        device=words_or_none(*dict.fromkeys(stated.get("device", ()))),
        comments=stated.get("comment", ()),
        statements=stated.get("statement", ()),
        patient_name=words_or_none(*stated.get("name", ())),
        patient_id=words_or_none(*stated.get("id", ())[:1]),
        birth_date=date_and_time(stated["birth"][0])[0] if "birth" in stated else None,
    ).starting(date, time)  # type: ignore[arg-type]
