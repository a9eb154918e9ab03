"""Global wave bounds from the bounds in each lead."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.slots import SLOT_S
from jaxecg.stages.delineate.columns import WAVE_POINTS

PerBeat = Float[np.ndarray, " beats"]
PerLead = Float[np.ndarray, "beats leads"]

#: The share of the leads that may lie beyond a global bound. The outermost of twelve estimates is
#: mostly the one with the largest error. With these, the intervals are an electrocardiograph's.
_BEYOND = {"p": 0.25, "qrs": 0.5, "t": 0.125}
#: A bound is never farther than this beyond the leads' median.
_TOLERANCE_S = {"p": 0.02, "qrs": 0.016, "t": 0.03}
#: A wave counts if this share of the usable leads shows it.
_LEAST_SHARE = {"p": 1 / 2, "qrs": 0, "t": 1 / 3}


def _quantile(ordered: PerLead, share: float) -> PerBeat:
    """One of the leads' own values, with fewer than `share` of them below it."""
    rank = np.ceil(share * np.isfinite(ordered).sum(axis=1, keepdims=True)).astype(int) - 1
    return np.take_along_axis(ordered, rank.clip(0), axis=1)[:, 0]


def _onset(x: PerLead, beyond: float, tolerance: PerBeat) -> PerBeat:
    ordered = np.sort(x, axis=1)
    return np.maximum(_quantile(ordered, beyond), _quantile(ordered, 0.5) - np.round(tolerance))


def global_points(
    points: Float[np.ndarray, "rows 10"],
    rows: Int[np.ndarray, "beats leads"],
    usable: Bool[np.ndarray, "beats leads"],
    per_slot: Int[np.ndarray, " beats"],
) -> Float[np.ndarray, "beats 10"]:
    """The global points: an early onset and a late offset among the leads', and the median peak.

    `rows` says where each lead of each beat is in `points`. Q and S are the first usable lead's.
    """
    combined = {}
    for number, name in enumerate(WAVE_POINTS):
        x = np.where(usable, points[rows, number], np.nan)
        wave, _, kind = name.partition("_")
        if not kind:
            combined[name] = x[np.arange(len(x)), usable.argmax(axis=1)]
            continue
        direction = -1 if kind == "off" else 1
        tolerance = _TOLERANCE_S[wave] / SLOT_S * per_slot
        value = direction * _onset(
            direction * x, 0.5 if kind == "peak" else _BEYOND[wave], tolerance
        )
        shown = np.isfinite(x).sum(axis=1) >= _LEAST_SHARE[wave] * usable.sum(axis=1)
        combined[name] = np.where(shown, value, np.nan)
    # The widened complex has the last word on the order of the points.
    for name in ("q", "s"):
        combined[name] = np.clip(combined[name], combined["qrs_on"], combined["qrs_off"])
    for room, name in enumerate(("p_off", "p_peak", "p_on")):
        combined[name] = np.minimum(combined[name], combined["qrs_on"] - room)
    for room, name in enumerate(("t_on", "t_peak", "t_off")):
        combined[name] = np.maximum(combined[name], combined["qrs_off"] + room)
    return np.stack(list(combined.values()), axis=1)
