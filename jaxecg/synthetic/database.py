"""A small synthetic WFDB database, labelled with the beats and waves that it was made from."""

from pathlib import Path

import numpy as np

from jaxecg.io.results.annotations import beat_annotations, wave_annotations
from jaxecg.synthetic.ecg import random_heart, synthesise

_RECORDS = 24
_RATES_HZ = (250, 360, 500)
_NOISE_MV = (0.005, 0.01, 0.02, 0.05)


def write_database(folder: Path) -> int:
    import wfdb

    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    for number in range(_RECORDS):
        name, fs = f"synthetic{number:02d}", _RATES_HZ[number % len(_RATES_HZ)]
        noise = _NOISE_MV[number % len(_NOISE_MV)]
        made = synthesise(rng.uniform(90, 210), fs, random_heart(rng), noise, number)
        scale = {"fmt": ["16"], "adc_gain": [1000], "baseline": [0], "write_dir": str(folder)}
        wfdb.wrsamp(name, fs, ["mV"], ["ii"], made.signal[:, None], **scale)
        (folder / f"{name}.atr").write_bytes(beat_annotations(made.r, fs))
        (folder / f"{name}.ii").write_bytes(wave_annotations({"r": made.r, **made.waves}, fs))
    return _RECORDS
