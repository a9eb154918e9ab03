"""Marking beats of one shape at the same point of the complex.

The networks judge each beat alone, so where R and S are of a size their marks jump between the two.
Here a beat and its neighbours of like shape give a template, and the mark goes to a deflection of
that. A second deflection is reported as its alternative, and `stages.detect.steady` settles between
the two for the whole record.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.peaks import parabola_top, row_peaks
from jaxecg.methods.common.complexes import (
    QRS_REACH,
    BeatList,
    PerBeat,
    inner,
    overlay,
    resemblance,
    with_neighbours,
)
from jaxecg.methods.common.decimation import DECIMATED_SLOT
from jaxecg.methods.common.marks import Complexes
from jaxecg.methods.fusion.parameters import FusionParameters

#: A beat is laid over its template at lags of less than this many steps of 11 ms.
_LAGS = 2
#: A deflection counts half if it is this many steps from where the networks put the marks.
_PULL = 3.0

PerStep = Float[Array, "steps k"]


def align(params: FusionParameters, beats: BeatList) -> Complexes:
    aligned, step = overlay(beats), beats.per_slot / DECIMATED_SLOT

    def pooled(x: Array) -> Array:
        """The sum over a beat and its like neighbours."""
        others = zip(aligned.likeness, with_neighbours(x), strict=True)
        return sum((weight * other for weight, other in others), inner(x))

    template = stored(pooled(aligned.outline))
    marked = stored(-pooled(aligned.centroid) / (1 + sum(aligned.likeness)))
    centre = inner(aligned.outline)[_LAGS:-_LAGS]
    fits = stored(sum(x * template[at : at + 2 * _LAGS + 1] for at, x in enumerate(centre)))
    lag, _ = _top(fits, _highest(fits[1:-1]))

    size = jnp.abs(template)
    is_peak = (size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:])
    height = stored(jnp.where(is_peak, size[1:-1], 0))
    steps = np.arange(1 - QRS_REACH, QRS_REACH, dtype=np.float32)[:, None]
    pulled = stored(height / (_PULL**2 + (steps - marked) ** 2))
    row = _highest(pulled)
    alternative_row = _highest(jnp.where(np.arange(len(height))[:, None] == row, 0, pulled))
    (mark, peak), (alternative, alternative_peak) = (
        _top(template, row),
        _top(template, alternative_row),
    )
    alternative_height = jnp.take_along_axis(height, alternative_row[None], axis=0)[0]
    # Without a second peak, the first row stands in for it.
    has_alternative = (alternative_row != row) & (
        alternative_height > params.rival_height * jnp.abs(peak)
    )
    return Complexes(
        (inner(aligned.centroid) + mark - lag).clip(-QRS_REACH, QRS_REACH) * step,
        jnp.where(peak < 0, jnp.float32(-1), 1),
        jnp.where(has_alternative, (alternative - mark) * step, 0),
        jnp.where(has_alternative, jnp.sign(alternative_peak), 0),
        *resemblance(aligned),
    )


def _highest(rows: PerStep) -> Int[Array, " k"]:
    return stored(row_peaks(rows, axis=0)[1])


def _top(x: PerStep, row: Int[Array, " k"]) -> tuple[PerBeat, PerBeat]:
    """The place from the middle step, and the value, of the peak or trough at this inner step."""
    around = row + np.arange(3, dtype=np.int32)[:, None]
    before, at, after = stored(jnp.take_along_axis(x, around, axis=0, mode="promise_in_bounds"))
    sign = jnp.sign(at)
    _, fraction = parabola_top(sign * before, sign * at, sign * after)
    return stored((row + 1 - len(x) // 2).astype(jnp.float32) + fraction), at
