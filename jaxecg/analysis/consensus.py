"""Global wave bounds from the bounds in each lead."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.slots import SLOT_S
from jaxecg.tables import WAVE_POINTS

PerBeat = Float[np.ndarray, " beats"]
PerLead = Float[np.ndarray, "beats leads"]

#: A bound farther than this beyond the leads' median is taken for a mistake.
_TOLERANCE_S = {"p": 0.02, "qrs": 0.016, "t": 0.03}
#: P and T count if this share of the usable leads shows them.
_LEAST_SHARE = 1 / 3


def _median(x: PerLead) -> PerBeat:
    """The lower median, which is one of the leads' own values."""
    middle = (np.isfinite(x).sum(axis=1, keepdims=True) - 1).clip(0) // 2
    return np.take_along_axis(np.sort(x, axis=1), middle, axis=1)[:, 0]


def _earliest(x: PerLead, tolerance: PerBeat) -> PerBeat:
    return np.fmin.reduce(np.where(x >= (_median(x) - tolerance)[:, None], x, np.nan), axis=1)


def global_points(
    points: Float[np.ndarray, "rows 10"],
    rows: Int[np.ndarray, "beats leads"],
    usable: Bool[np.ndarray, "beats leads"],
    per_slot: Int[np.ndarray, " beats"],
) -> Float[np.ndarray, "beats 10"]:
    """The earliest onset and latest offset without outliers, and the median peak.

    `rows` says where each lead of each beat is in `points`. Q and S are the first usable lead's.
    """
    found = {}
    for number, name in enumerate(WAVE_POINTS):
        x = np.where(usable, points[rows, number], np.nan)
        wave, _, kind = name.partition("_")
        if not kind:
            found[name] = x[np.arange(len(x)), usable.argmax(axis=1)]
            continue
        direction = -1 if kind == "off" else 1
        tolerance = _TOLERANCE_S[wave] / SLOT_S * per_slot
        value = _median(x) if kind == "peak" else direction * _earliest(direction * x, tolerance)
        shown = np.isfinite(x).sum(axis=1) >= _LEAST_SHARE * usable.sum(axis=1)
        found[name] = np.where(shown, value, np.nan)
    # The widened complex has the last word on the order of the points.
    for name in ("q", "s"):
        found[name] = np.clip(found[name], found["qrs_on"], found["qrs_off"])
    for room, name in enumerate(("p_off", "p_peak", "p_on")):
        found[name] = np.minimum(found[name], found["qrs_on"] - room)
    for room, name in enumerate(("t_on", "t_peak", "t_off")):
        found[name] = np.maximum(found[name], found["qrs_off"] + room)
    return np.stack(list(found.values()), axis=1)
