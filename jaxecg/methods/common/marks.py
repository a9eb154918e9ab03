"""What comes out of a detector: a mark for each slot of a tile."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.peaks import row_peaks
from jaxecg.dsp.windows import take_windows
from jaxecg.slots import NO_BEAT

#: The logit of a slot that has no candidate.
EMPTY_LOGIT = -12.0


class Detections(NamedTuple):
    """What leaves the device."""

    #: Index of the slot's R peak in the tile, or NO_BEAT.
    position: Int[Array, " slots"]
    #: The probability that it is a beat; NaN from a method that gives none.
    confidence: Float[Array, " slots"]
    usable: Bool[Array, " slots"]


class Marks(NamedTuple):
    """A detector's decision on each slot's candidate. The rejected ones matter in a vote."""

    beat: Bool[Array, " slots"]
    #: Index of the candidate's R peak in the tile.
    position: Int[Array, " slots"]
    #: The log-odds that it is a beat.
    logit: Float[Array, " slots"]
    #: Expected errors per expected beat in the surrounding seconds: 0 to 1.
    error_rate: Float[Array, " slots"]
    usable: Bool[Array, " slots"]

    def detections(self, calibrated: bool) -> Detections:
        position = jnp.where(self.beat, jnp.maximum(self.position, 0), NO_BEAT)
        probability = jax.nn.sigmoid(self.logit)
        confidence = probability if calibrated else probability * jnp.nan
        return Detections(position, confidence, self.usable)


def snap_to_extreme(
    samples: Float[Array, " n"], near: Int[Array, " k"], sign: Float[Array, " k"], reach: int
) -> Int[Array, " k"]:
    """Index of the maximum (`sign` 1) or minimum (`sign` -1) within `reach` samples of `near`."""
    start = jnp.clip(near - reach, 0, samples.shape[0] - 2 * reach - 1)
    window = take_windows(samples, start, 2 * reach + 1) * sign[:, None]
    # Relative to the centre, so that an offset does not use up the mantissa.
    return start + row_peaks(window - window[:, reach, None])[1]
