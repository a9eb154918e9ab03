"""A beat's shape as 32 numbers: what comes before P, then P, the QRS and T.

Times are in steps of the decimated signal (11 ms) from the beat's mark. The constants here are
part of what the weights learnt: changing one needs retraining.
"""

from itertools import pairwise

import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.filters import filter_rows
from jaxecg.dsp.windows import hold_edges
from jaxecg.methods.common.decimation import DECIMATED_SLOT, TRIM, decimate
from jaxecg.methods.common.tile import Tile
from jaxecg.slots import SLOT_S

#: An excerpt begins so many steps before the last step at or before its mark, and has so many.
BEFORE, EXCERPT = 32, 67
#: Held steps at each end of a tile, so that the excerpts of a record's outer beats lie inside.
PADDING = DECIMATED_SLOT
#: The columns of a shape.
EARLY, P, QRS, T = slice(0, 4), slice(4, 10), slice(10, 26), slice(26, 32)
SHAPE = T.stop

#: These bring P, and what comes before it, to about the size of the QRS.
_EARLY_GAIN, _P_GAIN = 1.5, 3.0
#: T is the means between these steps.
_T_PARTS = (9, 14, 17, 20, 23, 26, 32)
#: The slope under P is mostly baseline wander, or the last T.
_SLOPE_SHARE = 0.4


def steps_of(tile: Tile) -> Float[Array, " steps"]:
    """The tile's lead as excerpts are cut from it. Its first step is at index PADDING."""
    return hold_edges(decimate(tile), TRIM + PADDING, TRIM + PADDING)


def shapes_of(
    excerpts: Float[Array, "beats excerpt"], phase: Float[Array, " beats"]
) -> Float[Array, "shape beats"]:
    """The shape of each beat, from its excerpt.

    Each mark lies `phase` of a step after step BEFORE of its excerpt.
    """
    t = phase[:, None]
    before, at, after, beyond = (excerpts[:, k : EXCERPT - 3 + k] for k in range(4))
    bend = (before - at - after + beyond) / 4
    # Taking off the level keeps an offset out of the sums.
    level = at - excerpts[:, BEFORE, None]
    return filter_rows(_basis().T.astype(np.float32), level + t * (after - at + (t - 1) * bend))


def spectrum_of_shapes(hertz: Float[np.ndarray, " bands"]) -> Float[np.ndarray, "shape 2*bands"]:
    """What takes a shape to the cosines and the sines of these frequencies outside its QRS."""
    turns = np.outer(np.arange(EXCERPT - 3) * (SLOT_S / DECIMATED_SLOT), hertz)
    outside = _basis() * ~np.isin(range(SHAPE), range(QRS.start, QRS.stop))
    waves = np.hstack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    return np.linalg.lstsq(outside, waves / 8, rcond=0.05)[0].astype(np.float32)


def _basis() -> Float[np.ndarray, "steps shape"]:
    steps = np.arange(EXCERPT - 3) + 1 - BEFORE
    identity = np.eye(len(steps))

    def between(first: int, last: int) -> Float[np.ndarray, "steps k"]:
        return identity[:, (steps >= first) & (steps <= last)]

    def ripples(first: int, last: int, count: int) -> Float[np.ndarray, "steps count"]:
        """The slope, and the slowest cosines without level and slope."""
        time = (np.arange(last - first + 1) + 0.5) / (last - first + 1)
        curves = [
            np.ones_like(time),
            time,
            *np.cos(np.pi * np.arange(2, count + 1)[:, None] * time),
        ]
        orthonormal, triangle = np.linalg.qr(np.transpose(curves))
        gain = np.sign(np.diag(triangle))[1:] * np.where(np.arange(count), 1, _SLOPE_SHARE)
        return between(first, last) @ (orthonormal[:, 1:] * gain)

    baseline = between(-14, -7).mean(axis=1, keepdims=True)
    t_wave = np.hstack(
        [between(a, b - 1).mean(axis=1, keepdims=True) for a, b in pairwise(_T_PARTS)]
    )
    return np.hstack(
        [
            _EARLY_GAIN * ripples(-31, -15, EARLY.stop),
            _P_GAIN * ripples(-22, -6, P.stop - P.start),
            between(-7, 8) - baseline,
            t_wave - baseline,
        ]
    )
