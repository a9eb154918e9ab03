"""The metadata of GE MUSE, Philips Sierra, HL7 aECG and SCP-ECG, from ecgdatakit's record."""

import re
from typing import Any

from jaxecg.io.metadata import Metadata, age_in_years, sex_of, words_or_none

#: ecgdatakit's name for each of the machine's measurements.
_MEASUREMENTS = {
    "heart_rate_bpm": "heart_rate", "rr_ms": "rr_interval", "pr_ms": "pr_interval",
    "qrs_ms": "qrs_duration", "qt_ms": "qt_interval", "p_axis_deg": "p_axis",
    "qrs_axis_deg": "qrs_axis", "t_axis_deg": "t_axis",
}  # fmt: skip
#: SCP-ECG gives the bounds of the waves in place of their intervals.
_BOUNDS = {
    "pr_ms": ("p_onset", "qrs_onset"),
    "qrs_ms": ("qrs_onset", "qrs_offset"),
    "qt_ms": ("qrs_onset", "t_offset"),
}
#: Where it keeps a QTc whose formula the file does not name.
_QTC = ("QTCorrected", "qtc", "MDC_ECG_TIME_PD_QTc")


def _number(text: Any) -> float | None:
    return float(match[0]) if (match := re.match(r"-?\d+(\.\d*)?", str(text))) else None


def _measurements(record: Any) -> dict[str, float]:
    machine, notes = record.measurements, record.annotations
    figures = {name: getattr(machine, attribute) for name, attribute in _MEASUREMENTS.items()}
    for name, ends in _BOUNDS.items():
        onset, offset = (_number(notes.get(f"median_{end}_ms")) for end in ends)
        if figures[name] is None and onset is not None and offset is not None:
            figures[name] = offset - onset
    qtc = [*(_number(notes.get(key)) for key in _QTC), machine.qtc_bazett, machine.qtc_fridericia]
    figures["qtc_ms"] = next(filter(None, qtc), None)
    return {name: float(x) for name, x in figures.items() if x is not None}


def vendor_metadata(record: Any) -> Metadata:
    patient, start, device = record.patient, record.recording.date, record.recording.device
    statements = [words_or_none(left) for left, _ in record.interpretation.statements]
    comments = [patient.clinical_history, record.annotations.get("reason_for_test")]
    return Metadata(
        age_years=age_in_years(patient.age),
        sex=sex_of(patient.sex),
        device=words_or_none(device.manufacturer, device.model),
        comments=[line for text in filter(None, comments) for line in text.splitlines()],
        statements=list(filter(None, [*statements, record.annotations.get("rhythm")])),
        measurements=_measurements(record),
        patient_name=words_or_none(patient.first_name, patient.last_name),
        patient_id=words_or_none(patient.patient_id),
        birth_date=patient.birth_date and patient.birth_date.date(),
    ).starting(start and start.date(), start and start.timetz())
