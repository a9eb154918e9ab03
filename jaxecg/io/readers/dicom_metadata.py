"""The metadata of a DICOM waveform: its attributes, and its waveform annotations."""

import re
from collections.abc import Sequence
from typing import Any

from jaxecg.io.metadata import Event, Metadata, age_in_years, sex_of, words_or_none
from jaxecg.io.readers.stated import date_and_time

#: By the meaning of its code, since machines take the codes from several schemes.
_MEASUREMENTS = {
    "heart_rate_bpm": r"(ventricular )?heart rate|vent\w* rate",
    "rr_ms": r"rr interval",
    "pr_ms": r"p[rq] interval",
    "qrs_ms": r"qrs duration",
    "qt_ms": r"qt interval",
    "qtc_ms": r"qtc\w*( interval)?( using .*)?",
    **{f"{wave}_axis_deg": f"{wave}( wave)? axis" for wave in ("p", "qrs", "t")},
}
_TIMES = (("AcquisitionDateTime",), ("ContentDate", "ContentTime"), ("StudyDate", "StudyTime"))


def first_code(item: Any, sequence: str, field: str) -> str:
    return str(items[0].get(field) or "") if (items := item.get(sequence)) else ""


def _several(value: Any) -> list[float]:
    is_one = isinstance(value, int | float | str)
    return [] if value in (None, "") else [float(item) for item in ([value] if is_one else value)]


def _measurements(notes: Sequence[Any]) -> dict[str, float]:
    """The machine's measurements, the first of each. An interval of 0 was not measured."""
    measurements: dict[str, float] = {}
    for note in notes:
        meaning = first_code(note, "ConceptNameCodeSequence", "CodeMeaning").casefold()
        unit = first_code(note, "MeasurementUnitsCodeSequence", "CodeValue")
        for name, pattern in _MEASUREMENTS.items():
            if re.fullmatch(f"({pattern})(,? global)?", meaning):
                values = _several(note.get("NumericValue"))
                if values and (values[0] or name.endswith("_deg")):
                    measurements.setdefault(name, values[0] * (1000 if unit == "s" else 1))
    return measurements


def _events(note: Any, groups: Sequence[Any], first_s: float) -> list[Event]:
    """The events of one annotation.

    Times count from the start of the group of leads that the note names.
    """
    group = groups[int((_several(note.get("ReferencedWaveformChannels")) or [1])[0]) - 1]
    samples = _several(note.get("ReferencedSamplePositions"))
    times = _several(note.get("ReferencedTimeOffsets"))
    times = times or [(sample - 1) / float(group.SamplingFrequency) for sample in samples]
    times = [
        at + float(group.get("MultiplexGroupTimeOffset") or 0) / 1000 - first_s for at in times
    ]
    is_span = "SEGMENT" in str(note.get("TemporalRangeType"))
    ends = zip(times[::2], times[1::2], strict=False) if is_span else zip(times, times, strict=True)
    return [Event(str(note.UnformattedTextValue), *end) for end in ends]


def dicom_metadata(dataset: Any, first_s: float) -> Metadata:
    """The metadata of a DICOM dataset. `first_s` is the time offset of the first sample."""
    notes = list(dataset.get("WaveformAnnotationSequence") or ())
    texts = [note for note in notes if note.get("UnformattedTextValue")]
    events = [_events(note, dataset.WaveformSequence, first_s) for note in texts]
    stamps = ("".join(str(dataset.get(name) or "") for name in names) for names in _TIMES)
    stamp = next(filter(None, stamps), "")
    if len(stamp) > len("YYYYMMDD"):
        zone = "" if re.search("[-+]", stamp) else dataset.get("TimezoneOffsetFromUTC") or ""
        stamp = f"{stamp[:8]}T{stamp[8:]}{zone}"
    comments = (dataset.get(name) for name in ("StudyDescription", "PatientComments"))
    return Metadata(
        age_years=age_in_years(dataset.get("PatientAge")),
        sex=sex_of(dataset.get("PatientSex")),
        device=words_or_none(dataset.get("Manufacturer"), dataset.get("ManufacturerModelName")),
        comments=[line for text in filter(None, comments) for line in str(text).splitlines()],
        statements=[
            line
            for note, event in zip(texts, events, strict=True)
            for line in ([] if event else str(note.UnformattedTextValue).splitlines())
        ],
        measurements=_measurements(notes),
        events=[event for item_events in events for event in item_events],
        patient_name=words_or_none(*str(dataset.get("PatientName") or "").split("^")),
        patient_id=words_or_none(dataset.get("PatientID")),
        birth_date=date_and_time(str(dataset.get("PatientBirthDate") or ""))[0],
    ).starting(*date_and_time(stamp), first_s)
