"""A small synthetic WFDB database, labelled with its true beats, rhythms and waves."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxecg.io.results.annotations import (
    FIBRILLATION,
    SINUS,
    labelled_annotations,
    wave_annotations,
)
from jaxecg.synthetic.ecg import random_heart, synthesise

_RECORDS = 24
_RATES_HZ = (250, 360, 500)
_NOISE_MV = (0.005, 0.01, 0.02, 0.05)
#: What some of the patients have besides, by their number.
_BESIDES: dict[int, dict[str, Any]] = {
    5: {"atrial_share": 0.1},
    13: {"pause_s": 2.8},
    15: {"run_beats": 6, "atrial_share": 0.03},
    19: {"atrial_share": 0.2},
}


def write_database(folder: Path) -> int:
    import wfdb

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
        rhythms = np.full(len(made.r), FIBRILLATION if heart.fibrillation else SINUS)
        scale = {"fmt": ["16"], "adc_gain": [1000], "baseline": [0], "write_dir": str(folder)}
        wfdb.wrsamp(name, fs, ["mV"], ["ii"], made.signal[:, None], **scale)
        (folder / f"{name}.atr").write_bytes(labelled_annotations(made.r, made.labels, rhythms, fs))
        (folder / f"{name}.ii").write_bytes(wave_annotations({"r": made.r, **made.waves}, fs))
    return _RECORDS
