"""Small synthetic WFDB databases, labelled with their true beats, rhythms and waves."""

import datetime as dt
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.io.results.annotations import (
    FIBRILLATION,
    SINUS,
    labelled_annotations,
    wave_annotations,
)
from jaxecg.synthetic.ecg import Heart, Synthetic, random_heart, synthesise
from jaxecg.synthetic.patients import HOLTERS, holter_patient, resting_patient
from jaxecg.synthetic.twelve_leads import twelve_leads

_RECORDS, _RESTING_RECORDS = 24, 36
_TWELVE = [name.lower() for name in STANDARD_LEADS]
_RATES_HZ = (250, 360, 500)
_NOISE_MV = (0.005, 0.01, 0.02, 0.05)
_ABOUT_HOLTERS = {
    "base_datetime": dt.datetime(2024, 5, 6, 22, 30),
    "comments": ["Age: 64", "Sex: F"],
}
#: What some of the patients have besides, by their number.
_BESIDES: dict[int, dict[str, Any]] = {
    5: {"atrial_share": 0.1},
    13: {"pause_s": 2.8},
    15: {"run_beats": 6, "atrial_share": 0.03},
    19: {"atrial_share": 0.2},
}


def write_database(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    for number in range(_RECORDS):
        name, fs = f"synthetic{number:02d}", _RATES_HZ[number % len(_RATES_HZ)]
        noise = _NOISE_MV[number % len(_NOISE_MV)]
        seconds, heart = (
            rng.uniform(90, 210),
            replace(random_heart(rng), **_BESIDES.get(number, {})),
        )
        made = synthesise(seconds, fs, heart, noise, number)
        _write(folder / name, made, ["ii"], heart.fibrillation)
    return _RECORDS


def write_twelve_leads(path: Path) -> None:
    made = twelve_leads(10, 360, Heart(ectopic_share=0.1), seed=1)
    _write(path, made, _TWELVE, False)


def write_holters(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    for name in HOLTERS:
        made, fibrillation = holter_patient(name)
        _write(folder / name, made, ["ii", "v5"], fibrillation, **_ABOUT_HOLTERS)
    return len(HOLTERS)


def write_resting_ecgs(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(_RESTING_RECORDS):
        made, heart = resting_patient(number)
        _write(folder / f"ecg{number:02d}", made, _TWELVE, heart.fibrillation)
    return _RESTING_RECORDS


def _write(
    path: Path, made: Synthetic, leads: list[str], fibrillation: np.ndarray | bool, **about: Any
) -> None:
    """Writes one record with its annotations. `fibrillation` is for each beat, or for all."""
    import wfdb

    count, fs = len(leads), made.fs
    scale = {"fmt": ["16"] * count, "adc_gain": [1000] * count, "baseline": [0] * count}
    signal = made.signal.reshape(-1, count)
    wfdb.wrsamp(
        path.name, fs, ["mV"] * count, leads, signal, write_dir=str(path.parent), **scale, **about
    )
    rhythms = np.where(np.broadcast_to(fibrillation, len(made.r)), FIBRILLATION, SINUS)
    path.with_suffix(".atr").write_bytes(labelled_annotations(made.r, made.labels, rhythms, fs))
    if made.waves:
        waves = wave_annotations({"r": made.r, **made.waves}, fs)
        path.with_suffix(f".{leads[0]}").write_bytes(waves)
