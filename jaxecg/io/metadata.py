"""What a file says besides its samples, in the same terms for every format.

These are read:

- WFDB: The base time and date; the comments; the age and sex that those state. Annotation files are
  no part of it.
- EDF, BDF: The start; EDF+'s patient and recording fields; its annotations, as events.
- ISHNE: The start, birth date, sex, recorder and comment.
- DICOM, MUSE, Sierra, aECG, SCP-ECG: The start, age, sex, device, comments, measurements and
  statements. DICOM's timed texts are events.
- BIOPAC, LabChart, BrainVision, XDF: The markers or comments, as events; the start, except in XDF;
  BIOPAC's journal.
- tables and arrays: Header lines, entries and attributes with keys such as `age`, `sex`, `device`,
  `start time` and `comment`. An array may have one value for each record. A table's start also
  comes from clock times, or from times since 1970.
"""

import datetime as dt
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

#: The keys of what may identify a person, once a key is written as lower-case words.
_PERSONAL = (
    r"\w*name|patient\w*|pat|pt|subject|participant|id|identifier|mrn|ssn|nhs|initials|born|dob|"
    r"\w*birth\w*|address|phone|e ?mail|accession|account|physician|doctor|technician|operator|"
    r"geburt\w*|nom|prénom|naissance|nombre|apellidos?|nacimiento|naam|nome|cognome"
)
_NAMES_SOMEONE = re.compile(
    rf"^\W*({_PERSONAL})\b|\b({_PERSONAL})\b[\w ]{{0,20}}[>\]\"') ]*[:=#]|"
    r"\b(confirmed|reviewed|signed|read|edited|referred|recorded) by\b|\b(dr|mrs?)\b\.? \w"
)
_SEXES = {
    **dict.fromkeys(("m", "male", "man", "männlich", "masculin", "masculino", "homme"), "male"),
    **dict.fromkeys(("f", "female", "woman", "w", "weiblich", "féminin", "femenino"), "female"),
}
_YEARS_IN = {"": 1, "y": 1, "j": 1, "a": 1, "m": 1 / 12, "w": 7 / 365.25, "d": 1 / 365.25}
#: Databases write 300 or 999 for an age that they withhold.
_OLDEST = 125
#: Writers put these where they know no date.
_NO_DATES = (dt.date(1970, 1, 1), dt.date(1985, 1, 1), dt.date(1900, 1, 1))


class Event(NamedTuple):
    text: str
    #: From the first sample. An instant stops when it starts.
    start_s: float
    stop_s: float


class Metadata(NamedTuple):
    #: Those of the first sample, on the file's own clock. A file may state only the time.
    date: dt.date | None = None
    time: dt.time | None = None
    age_years: float | None = None
    sex: str | None = None
    device: str | None = None
    comments: Sequence[str] = ()
    statements: Sequence[str] = ()
    #: The machine's own, by the names of our columns, such as `pr_ms`.
    measurements: Mapping[str, float] = {}
    events: Sequence[Event] = ()
    patient_name: str | None = None
    patient_id: str | None = None
    birth_date: dt.date | None = None
    #: Why something may be missing.
    message: str = ""

    def starting(self, date: dt.date | None, time: dt.time | None, late_s: float = 0) -> "Metadata":
        """The metadata with a start `late_s` after that time.

        Midnight without a date is a mere default.
        """
        date = None if date in _NO_DATES else date
        if time is None or (date is None and time.replace(tzinfo=None) == dt.time()):
            return self._replace(date=date)
        start = dt.datetime.combine(date or _NO_DATES[0], time) + dt.timedelta(seconds=late_s)
        return self._replace(date=date and start.date(), time=start.timetz())

    @property
    def start(self) -> dt.datetime | dt.time | None:
        return dt.datetime.combine(self.date, self.time) if self.date and self.time else self.time

    def with_age(self) -> "Metadata":
        """The metadata with the age in whole years from the birth date, if none is stated."""
        born, day = self.birth_date, self.date
        if self.age_years is not None or not (born and day) or born == _NO_DATES[-1]:
            return self
        years = day.year - born.year - ((day.month, day.day) < (born.month, born.day))
        return self._replace(age_years=age_in_years(years))

    def without_identifiers(self) -> "Metadata":
        """The metadata without names and ids, also in free text and lines that announce them."""
        known = re.findall(r"[^\W\d_]{3,}", self.patient_name or "")
        known += [self.patient_id] if self.patient_id and len(self.patient_id) > 2 else []

        def hidden(text: str) -> str:
            for word in (entry for entry in known if entry.casefold() in text.casefold()):
                text = re.sub(rf"(?i)(?<![^\W_]){re.escape(word)}(?![^\W_])", "…", text)
            return text

        comments, statements = (
            [hidden(line) for line in lines if not _names_someone(line)]
            for lines in (self.comments, self.statements)
        )
        events = [event._replace(text=hidden(event.text)) for event in self.events]
        nobody: Any = dict.fromkeys(("patient_name", "patient_id", "birth_date"))
        return self._replace(comments=comments, statements=statements, events=events, **nobody)

    def encoded(self) -> bytes:
        """The metadata as JSON, without what is not stated."""
        stated = {name: x for name, x in self._asdict().items() if x or x == 0}
        return json.dumps(stated, default=lambda moment: moment.isoformat()).encode()

    @staticmethod
    def decoded(content: bytes) -> "Metadata":
        """The metadata in this JSON. What a later release has added is passed over."""
        stated = {name: x for name, x in json.loads(content).items() if name in Metadata._fields}
        for name in stated.keys() & {"date", "time", "birth_date"}:
            stated[name] = (dt.time if name == "time" else dt.date).fromisoformat(stated[name])
        stated["events"] = list(map(Event._make, stated.get("events", ())))
        return Metadata(**stated)


@lru_cache(maxsize=4096)
def _names_someone(line: str) -> bool:
    """Whether a line names a person. `Patient felt dizzy` does not, but `Patient Smith` does."""
    line = re.sub(r"^\W*(?:Patient|Subject|Pt) (?=[a-z])", "", line)
    return bool(_NAMES_SOMEONE.search(as_words(line)))


def as_words(key: str) -> str:
    """A key as lower-case words: `PatientName` and `patient_name` are `patient name`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", key).casefold()


def sex_of(text: Any) -> str | None:
    """`female`, `male` or None. A number gives None, since it means either sex, by the database."""
    return _SEXES.get(str(text).strip().casefold())


def age_in_years(text: Any) -> float | None:
    """The age in a text such as `51`, `042Y` or `6 months`. A range or a bound is no age."""
    match = re.fullmatch(r"(\d+(?:[.,]\d*)?) ?(?:([a-z])[a-z. ]*)?", str(text).strip().casefold())
    if not match or (match[2] or "") not in _YEARS_IN:
        return None
    years = float(match[1].replace(",", ".")) * _YEARS_IN[match[2] or ""]
    return years if years <= _OLDEST else None


def date_or_none(year: int, month: int, day: int) -> dt.date | None:
    with suppress(ValueError, OverflowError):
        return dt.date(year, month, day) if year > 1800 else None
    return None


def time_or_none(hour: int, minute: int, second: float) -> dt.time | None:
    with suppress(ValueError, OverflowError):
        return dt.time(hour, minute, *divmod(round(second * 1e6), 10**6))
    return None


def words_or_none(*parts: Any) -> str | None:
    """The texts that say anything, with blanks between them; None if none does."""
    words = (str(part or "").strip() for part in parts)
    return (
        " ".join(word for word in words if word.casefold() not in ("", "x", "none", "unknown"))
        or None
    )
