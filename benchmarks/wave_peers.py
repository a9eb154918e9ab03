"""openecg and ecgdeli as delineators, and as measurers of twelve leads."""

import numpy as np
from jaxtyping import Float

from benchmarks.rhythm_peers import OPENECG_HZ, at_openecg_rate, openecg_codec

Points = dict[str, Float[np.ndarray, " k"]]

PACKAGES = ("openecg", "ecgdeli")
BOUNDS = ("p_on", "p_off", "qrs_on", "qrs_off", "t_off")
#: openecg labels every sample. Shorter runs than this are its flicker, and no waves.
_SHORTEST_WAVE_S = 0.02


def openecg_waves(x: Float[np.ndarray, " n"], fs: float) -> Points:
    from openecg import layered

    frames, points = openecg_codec(at_openecg_rate(x, fs)).frame, {}
    classes = {
        "p": [layered.SUPER_P],
        "qrs": [layered.SUPER_QRS, layered.SUPER_PACED_QRS],
        "t": [layered.SUPER_T],
    }
    for wave, code in classes.items():
        runs = np.flatnonzero(np.diff(np.isin(frames, code), prepend=False, append=False))
        runs = runs.reshape(-1, 2)
        runs = runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_WAVE_S * OPENECG_HZ] - [0, 1]
        points[f"{wave}_on"], points[f"{wave}_off"] = runs.T * (fs / OPENECG_HZ)
    return {name: points[name] for name in BOUNDS}


def ecgdeli_waves(x: Float[np.ndarray, "n ..."], fs: float) -> Points:
    """ecgdeli's waves; for several leads, its own consensus.

    A bound that it did not find is NaN.
    """
    import ecgdeli

    annotated = ecgdeli.annotate(ecgdeli.filter_ecg(x, fs=fs), fs=fs)
    table = annotated.consensus if x.ndim > 1 else annotated.leads[0]
    points = {name: np.asarray(getattr(table, name), float) for name in BOUNDS}
    return {
        name: np.where((column >= 0) & (column < len(x)), column, np.nan)
        for name, column in points.items()
    }


DELINEATORS = {"openecg": openecg_waves, "ecgdeli": ecgdeli_waves}
