"""The metadata of an EDF header, and the events in EDF+'s time-stamped annotation lists."""

import datetime as dt
import re
from collections.abc import Iterable

from jaxecg.io.leads import decoded_label
from jaxecg.io.metadata import Event, Metadata, date_or_none, sex_of, time_or_none, words_or_none

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
#: An onset, perhaps a duration, and at least one text. A list without any only keeps the time.
_LIST = re.compile(rb"(?<![^\0])([-+][\d.,]+)(?:\x15([\d.,]*))?\x14+([^\0\x14][^\0]*)")
#: Years have two digits, and begin with 1985.
_FIRST_YEAR = 85


def _date(text: str) -> dt.date | None:
    """The date in a text such as 02-AUG-1951."""
    match = re.fullmatch(rf"(\d\d?)-({'|'.join(_MONTHS)})-(\d{{4}})", text.upper())
    return match and date_or_none(int(match[3]), _MONTHS.index(match[2]) + 1, int(match[1]))


def _three_numbers(field: bytes) -> list[int]:
    return [*map(int, re.findall(rb"\d+", field)), -1, -1, -1][:3]


def header_metadata(header: bytes, first_onset_s: float) -> Metadata:
    """The metadata in an EDF header.

    Plain EDF has free text where EDF+ has fields between blanks.
    """
    patient, recording = (decoded_label(header[at : at + 80]) for at in (8, 88))
    day, month, year = _three_numbers(header[168:176])
    date = date_or_none(year + (1900 if year >= _FIRST_YEAR else 2000), month, day)
    # A clock that was never set begins with 1970, which would pass for 2070.
    date = None if year < 0 or (day, month, year) == (1, 1, 70) else date
    stated = Metadata(patient_id=words_or_none(patient), comments=[recording] if recording else [])
    code, sex, born, name, *_ = [field.replace("_", " ") for field in patient.split()] + [""] * 4
    if sex in ("M", "F", "X") and (born == "X" or _date(born)):
        stated = stated._replace(
            patient_id=words_or_none(code and patient.split()[0]), sex=sex_of(sex),
            birth_date=_date(born), patient_name=words_or_none(name),
        )  # fmt: skip
    if len(words := recording.split()) > 1 and words[0] == "Startdate":
        date = None if words[1] == "X" else _date(words[1]) or date
        device, more = words_or_none(*words[4:5]), words_or_none(*words[5:])
        stated = stated._replace(device=device and device.replace("_", " "), comments=[more or ""])
    stated = stated._replace(comments=list(filter(None, stated.comments)))
    return stated.starting(date, time_or_none(*_three_numbers(header[176:184])), first_onset_s)


def events_in(lists: Iterable[bytes], first_onset_s: float) -> list[Event]:
    events = []
    for onset, duration, texts in (
        annotation_list for content in lists for annotation_list in _LIST.findall(content)
    ):
        start_s, seconds = (float(x.replace(b",", b".") or 0) for x in (onset, duration))
        start_s -= first_onset_s
        for text in filter(None, texts.split(b"\x14")):
            events.append(Event(text.decode(errors="replace"), start_s, start_s + seconds))
    return sorted(events, key=lambda event: event.start_s)
