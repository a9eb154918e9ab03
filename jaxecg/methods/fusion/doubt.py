"""Which candidates the narrow network leaves to the wide one."""

from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.windows import neighbours
from jaxecg.methods.common.decimation import DECIMATED_SLOT
from jaxecg.methods.common.marks import to_logit
from jaxecg.methods.fusion.candidates import Candidates
from jaxecg.methods.fusion.narrow import Scores
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import to_samples

#: A candidate that has 3/4 of the typical size and three times that of the noise is never passed
#: over by the narrow network alone, which takes very wide complexes for T waves.
_NEARLY_TYPICAL, _ABOVE_THE_NOISE = -0.15, 0.55
#: Candidates up to the first distance apart belong to one complex. A probable beat may be a pacing
#: spike or a T wave, if up to the second distance away a candidate has the logit that follows.
_SAME_COMPLEX_S, _TOO_CLOSE_S, _A_FAIR_CHANCE = 0.165, 0.27, -1.0


def is_doubtful(
    candidates: Candidates, scores: Scores, params: FusionParameters
) -> Bool[Array, " slots"]:
    low, high = map(to_logit, params.doubtful)
    same_complex, too_close = (
        to_samples(s, DECIMATED_SLOT) for s in (_SAME_COMPLEX_S, _TOO_CLOSE_S)
    )
    stands_out = candidates.features.over_typical_peak > _NEARLY_TYPICAL
    stands_out &= candidates.features.over_noise_floor > _ABOVE_THE_NOISE
    is_unsure = (stands_out | (scores.logit > low)) & (scores.logit < high)
    is_unsure |= scores.astray > to_logit(params.astray)
    is_probable = candidates.eligible & (scores.logit > 0)
    is_possible = candidates.eligible & (scores.logit > _A_FAIR_CHANCE)
    is_unsure |= is_probable & _has_near(candidates.position, is_possible, same_complex, too_close)
    is_unsure = stored(candidates.eligible & is_unsure)
    # A wide complex has two candidates. If one is a sure beat, the other needs no second look.
    return is_unsure & ~_has_near(candidates.position, is_probable & ~is_unsure, 0, same_complex)


def _has_near(
    position: Int[Array, " slots"], others: Bool[Array, " slots"], beyond: int, up_to: int
) -> Bool[Array, " slots"]:
    """Whether one of the `others` lies in this range of distances, which ends within two slots."""
    nowhere = -1 - up_to
    places = neighbours(jnp.where(others, position, nowhere), -2, 2, nowhere)
    distances = [jnp.abs(at - position) for at in places]
    return reduce(jnp.logical_or, [(x > beyond) & (x <= up_to) for x in distances])
