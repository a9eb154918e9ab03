"""What the readers of the short strips said of each one as a whole."""

import csv
import math
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from jaxecg.methods.labels.classes import CLASSES

#: chapman's headers give SNOMED codes.
_FIBRILLATION, _FLUTTER = "164889003", "164890007"
_ECTOPY = {"284470004": "S", "251173003": "S", "17338001": "VF"}
_ANY = "".join(CLASSES)


class Diagnosis(NamedTuple):
    #: The classes that its beats may have.
    classes: str
    #: None for atrial flutter.
    fibrillation: bool | None


def diagnosis_of(record: Path) -> Diagnosis:
    """The diagnosis of a record of chapman, cinc2017 or ludb."""
    if record.parent.name == "cinc2017":
        verdict = _verdicts(record.parent)[record.name]
        return Diagnosis({"N": "N", "A": "NV"}.get(verdict, _ANY), verdict == "A")
    header = record.with_suffix(".hea").read_text()
    return _of_chapman(header) if record.parent.name == "chapman" else _of_ludb(header.lower())


def alarm_of(record: Path) -> tuple[str, bool]:
    """What the monitor alarmed for at the end of a record of cinc2015, and whether it was true."""
    lines = record.with_suffix(".hea").read_text().splitlines()
    alarm, verdict = (line.lstrip("# ") for line in lines if line.startswith("#"))
    return alarm, verdict.startswith("True")


def is_acceptable(record: Path) -> bool | None:
    """The readers' grade of a record of cinc2011; None if they could not agree.

    PhysioNet lists the records of each grade. A copy may have it in the header instead.
    """
    comments = record.with_suffix(".hea").read_text().replace("#", " ").split()
    for grade in ("acceptable", "unacceptable"):
        listing = record.with_name(f"RECORDS-{grade}")
        if grade in comments or (listing.exists() and record.name in listing.read_text().split()):
            return grade == "acceptable"
    return None


def machine_lengths_s(record: Path) -> tuple[float, float]:
    """The QRS and QT that chapman's electrocardiograph measured; NaN if they are not listed."""
    return _machine_lengths_s(record.parent).get(record.name, (math.nan, math.nan))


@cache
def _machine_lengths_s(folder: Path) -> dict[str, tuple[float, float]]:
    if not (path := folder / "measurements.csv").exists():
        raise SystemExit(f"{path} is missing; docs/training.md says where its figures come from")
    with path.open() as file:
        return {
            row["record"]: (int(row["QRSDuration"]) / 1000, int(row["QTInterval"]) / 1000)
            for row in csv.DictReader(file)
        }


@cache
def _verdicts(folder: Path) -> dict[str, str]:
    rows = (row.split(",") for row in (folder / "REFERENCE-v3.csv").read_text().split())
    return {Path(name).name: verdict for name, verdict in rows}


def _of_chapman(header: str) -> Diagnosis:
    codes = re.findall(r"\d+", header.partition("Dx:")[2].splitlines()[0])
    classes = "N" + "".join(_ECTOPY.get(code, "") for code in codes)
    return Diagnosis(classes, None if _FLUTTER in codes else _FIBRILLATION in codes)


def _of_ludb(header: str) -> Diagnosis:
    classes = "Q" if "ventricular pacing" in header else "NQ" if "pacing" in header else "N"
    classes += "S" * ("atrial extrasystole" in header)
    classes += "VF" * ("ventricular extrasystole" in header)
    return Diagnosis(classes, None if "flutter" in header else "fibrillation" in header)
