"""What comes out of a detector: a mark for each slot of a tile."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.peaks import row_peaks
from jaxecg.dsp.windows import take_windows
from jaxecg.slots import NO_BEAT

#: The logit of a slot that has no candidate.
EMPTY_LOGIT = -12.0


def to_logit(probability: float) -> float:
    return math.log(probability / (1 - probability))


class Complexes(NamedTuple):
    """What one lead shows of the QRS in each slot that has a beat. Distances are in samples."""

    #: From the beat's position to the very peak.
    shift: Float[Array, "..."]
    #: 1 for a peak and -1 for a trough; 0 if the lead does not show the beat.
    sign: Float[Array, "..."]
    #: From that peak to another deflection that could as well be marked, and its sign; 0 if none.
    alternative: Float[Array, "..."]
    alternative_sign: Float[Array, "..."]
    #: From 0 to 1: its likeness to the beat before, and its mean likeness to the beats around.
    like_last: Float[Array, "..."]
    like_most: Float[Array, "..."]


class Detections(NamedTuple):
    """A detector's results as they leave the device."""

    #: Index of the slot's R peak in the tile, or NO_BEAT.
    position: Int[Array, " slots"]
    #: The probability that it is a beat; NaN from a method that gives none.
    confidence: Float[Array, " slots"]
    #: One of the grades in `quality`.
    grade: Int[Array, " slots"]
    #: The fields of each lead's `Complexes`.
    complexes: Float[Array, "fields leads slots"]


class Marks(NamedTuple):
    """A detector's decision on each slot's candidate. The rejected ones matter in a vote."""

    beat: Bool[Array, " slots"]
    #: Index of the candidate's R peak in the tile.
    position: Int[Array, " slots"]
    #: The log-odds that it is a beat.
    logit: Float[Array, " slots"]
    #: Expected errors per expected beat in the surrounding seconds: 0 to 1.
    error_rate: Float[Array, " slots"]
    grade: Int[Array, " slots"]
    #: After a vote, each field is (leads, slots).
    complexes: Complexes

    def detections(self, calibrated: bool) -> Detections:
        position = jnp.where(self.beat, jnp.maximum(self.position, 0), NO_BEAT)
        probability = jax.nn.sigmoid(self.logit)
        confidence = probability if calibrated else probability * jnp.nan
        # A stack would be transposed twice under `vmap`.
        complexes = jnp.concatenate([x.ravel() for x in self.complexes])
        complexes = complexes.reshape(len(self.complexes), -1, len(position))
        return Detections(position, confidence, self.grade, complexes)


def snap_to_extreme(
    samples: Float[Array, " n"], near: Int[Array, " k"], sign: Float[Array, " k"], reach: int
) -> Int[Array, " k"]:
    """Index of the maximum (`sign` 1) or minimum (`sign` -1) within `reach` samples of `near`."""
    start = jnp.clip(near - reach, 0, samples.shape[0] - 2 * reach - 1)
    window = take_windows(samples, start, 2 * reach + 1) * sign[:, None]
    # Relative to the centre, so that an offset does not use up the mantissa.
    return start + row_peaks(window - window[:, reach, None])[1]
