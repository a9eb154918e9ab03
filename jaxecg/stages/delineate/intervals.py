"""The intervals of each beat."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

PerBeat = Float[np.ndarray, " beats"]

#: A QRS that seems to begin this soon in a record may have begun before it.
_CUT_S = 0.02


def wave_intervals(
    points: Mapping[str, PerBeat], rr_ms: PerBeat, fs: PerBeat
) -> dict[str, PerBeat]:
    """The columns of `INTERVALS`."""

    ms_a_sample = np.where(points["qrs_on"] < _CUT_S * fs, np.nan, 1000 / fs)

    def between(first: str, last: str) -> PerBeat:
        return (points[last] - points[first]) * ms_a_sample

    qt = between("qrs_on", "t_off")
    return {
        "rr_ms": rr_ms,
        "pr_ms": between("p_on", "qrs_on"),
        "qrs_ms": between("qrs_on", "qrs_off"),
        "qt_ms": qt,
        **corrected_qt(qt, rr_ms),
    }


def corrected_qt(qt_ms: PerBeat, rr_ms: PerBeat) -> dict[str, PerBeat]:
    return {
        "qtc_bazett_ms": qt_ms / np.sqrt(rr_ms / 1000),
        "qtc_fridericia_ms": qt_ms / np.cbrt(rr_ms / 1000),
    }
