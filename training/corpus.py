"""The labelled public records, and which patient each one belongs to."""

import hashlib
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import wfdb
from jaxtyping import Float

from jaxecg.evaluation.labels import Labels, read_labels

FOLDS = 4
#: Of an example that has no patient, and is always trained on.
NO_FOLD = -1
# Records of one person under two numbers.
_SAME_PATIENT = {"mitdb/202": "mitdb/201", "qtdb/sele0122": "qtdb/sele0121"}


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


def patient_of(record: Path) -> str:
    """qtdb's `sel100` to `sel233` and nstdb's records are made from mitdb's."""
    name = f"{record.parent.name}/{record.name}"
    if borrowed := re.fullmatch(r"qtdb/sel([12]\d\d)|nstdb/(\d{3})e.*", name):
        name = f"mitdb/{borrowed[1] or borrowed[2]}"
    return _SAME_PATIENT.get(name, name)


def fold_of(patient: str) -> int:
    """By the patient's name alone, so that a partial download leaves the folds as they are."""
    return hashlib.sha256(patient.encode()).digest()[0] % FOLDS


@cache
def load(folder: Path) -> list[Recording]:
    headers = sorted(folder.glob("*.hea"))
    if not headers:
        raise SystemExit(f"{folder} holds no records; fetch them with python -m data_scripts")
    records = []
    for header in headers:
        path = header.with_suffix("")
        found = wfdb.rdrecord(str(path), return_res=32)
        records.append(Recording(path, found.fs, np.nan_to_num(found.p_signal), found.sig_name))
    return records


@cache
def recorded_noise(data: Path) -> list[Float[np.ndarray, " n"]]:
    """nstdb's noise at 360 Hz, without the channel that is in the lead we are scored on."""
    noise = {record.path.name: record.signal for record in load(data / "nstdb")}
    channels = [noise["em"][:, 1]] * 4 + [*noise["ma"].T, *noise["bw"].T]
    return [(channel - channel.mean()) / channel.std() for channel in channels]


def fold_folder(fold: int) -> Path:
    """Where the weights that never saw the patients of `fold` are kept."""
    return Path(__file__).parent / "folds" / str(fold)
