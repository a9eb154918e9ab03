"""The labelled public records, and which patient each one belongs to."""

import hashlib
import re
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import wfdb
from jaxtyping import Bool, Float, Int

from jaxecg.evaluation.labels import Labels, read_labels

FOLDS = 4
#: Of an example that has no patient, and is always trained on.
NO_FOLD = -1
#: Stands for all locked patients where a fold is held out.
LOCKED = FOLDS
#: Of cinc2015 only the two ECG leads are used, for so long before the alarm at this time.
_BEFORE_ALARM_S, _ALARM_S = 40, 300
# Records of one person under two numbers.
_SAME_PATIENT = {
    "mitdb/202": "mitdb/201",
    "qtdb/sele0122": "qtdb/sele0121",
    "qtdb/sele0124": "qtdb/sele0126",
}


@dataclass(frozen=True)
class Recording:
    path: Path
    fs: float
    signal: Float[np.ndarray, "samples leads"]
    leads: list[str]

    @property
    def database(self) -> str:
        return self.path.parent.name

    @property
    def patient(self) -> str:
        return patient_of(self.path)

    def has_labels(self, annotator: str) -> bool:
        return Path(f"{self.path}.{annotator}").exists()

    def labels(self, annotator: str) -> Labels:
        return _cached_labels(self.path, annotator)


_cached_labels = cache(read_labels)
#: Every record that this process has read, for the weights' provenance.
RECORDS_READ: set[Path] = set()


def patient_of(record: Path) -> str:
    """The patient whom a record shows.

    nstdb's records are made from mitdb's, and many of qtdb's from mitdb's and svdb's.
    """
    name = f"{record.parent.name}/{record.name}"
    if borrowed := re.fullmatch(r"qtdb/sel([12]\d\d)|nstdb/(\d{3})e.*", name):
        name = f"mitdb/{borrowed[1] or borrowed[2]}"
    if borrowed := re.fullmatch(r"qtdb/sel(8\d\d)", name):
        name = f"svdb/{borrowed[1]}"
    return _SAME_PATIENT.get(name, name)


def fold_of(patient: str) -> int:
    """A patient's fold.

    The name alone decides, so a partial download leaves the folds as they are.
    """
    return hashlib.sha256(patient.encode()).digest()[0] % FOLDS


@cache
def _locked_patients(data: Path) -> set[str]:
    """Every third patient of each database, in the order of their names."""
    locked: set[str] = set()
    for folder in (x for x in data.iterdir() if x.is_dir()):
        patients = {patient_of(header.with_suffix("")) for header in folder.glob("*.hea")}
        locked.update(sorted(x for x in patients if x.startswith(f"{folder.name}/"))[2::3])
    return locked


def is_locked(record: Path) -> bool:
    """Whether a record is locked. No design may be chosen with its signal or its score in view."""
    return patient_of(record) in _locked_patients(record.parent.parent)


def cohort_of(record: Path) -> int:
    """The fold of a record's patient, and `FOLDS` more if the patient is locked."""
    return fold_of(patient_of(record)) + FOLDS * is_locked(record)


def is_held_out(cohorts: Int[np.ndarray, "*n"], held_out: int | None) -> Bool[np.ndarray, "*n"]:
    """Whether each cohort is held out.

    `held_out` is a fold, `LOCKED`, or None for the shipped weights.
    """
    if held_out == LOCKED:
        return cohorts >= FOLDS
    return (cohorts != NO_FOLD) & (cohorts % FOLDS == held_out)


@cache
def load(folder: Path) -> list[Recording]:
    headers = sorted(folder.glob("*.hea"))
    if not headers:
        raise SystemExit(f"{folder} holds no records; fetch them with python -m data_scripts")
    records = []
    for header in headers:
        path = header.with_suffix("")
        try:
            record = wfdb.rdrecord(str(path), return_res=32)
        except ValueError as error:
            # A few of chapman's headers are damaged at their source.
            warnings.warn(f"{header} is left out, because it cannot be read: {error}", stacklevel=1)
            continue
        signal, leads = np.nan_to_num(record.p_signal), record.sig_name
        if folder.name == "cinc2015":
            to_the_alarm = signal[: round(_ALARM_S * record.fs)]
            signal, leads = to_the_alarm[-round(_BEFORE_ALARM_S * record.fs) :, :2], leads[:2]
        records.append(Recording(path, record.fs, signal, leads))
        RECORDS_READ.add(path)
    return records


def _noise_channels(data: Path, name: str) -> list[Float[np.ndarray, " n"]]:
    (record,) = (record for record in load(data / "nstdb") if record.path.name == name)
    return [(channel - channel.mean()) / channel.std() for channel in record.signal.T]


@cache
def recorded_noise(data: Path) -> list[Float[np.ndarray, " n"]]:
    """nstdb's noise at 360 Hz, without `scored_noise`."""
    motion, muscle, wander = (_noise_channels(data, name) for name in ("em", "ma", "bw"))
    return [motion[1]] * 4 + muscle + wander


@cache
def scored_noise(data: Path) -> Float[np.ndarray, " n"]:
    """The electrode motion in the lead of nstdb that is scored."""
    return _noise_channels(data, "em")[0]


def scores_nstdb(fold: int | None) -> bool:
    """Whether a fold scores nstdb. Its weights must never see `scored_noise`."""
    return fold in {fold_of("mitdb/118"), fold_of("mitdb/119")}


def fold_folder(fold: int) -> Path:
    """Where the weights that never saw the patients of `fold`, or the `LOCKED` ones, are kept."""
    return Path(__file__).parent / "folds" / ("locked" if fold == LOCKED else str(fold))
