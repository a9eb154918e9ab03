"""Where there are no beats because the heart rests, and not because the signal is lost."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.windows import window_max, window_sum
from jaxecg.methods.common.pooling import group_sum, to_slots
from jaxecg.methods.common.quality import expected_errors, near_a_beat
from jaxecg.methods.fusion.candidates import EMPTY_LOG_SIZE, Candidates
from jaxecg.methods.fusion.parameters import FusionParameters

#: The beats of this many groups of slots on either side give the scale: 14 s. So a pause can be
#: twice as long.
_GROUPS_AROUND = 10
#: Fewer errors than this are expected in four seconds of a pause.
_MOST_ERRORS = 0.35
#: Across a candidate's window the baseline moves by less than this many times the beats' size.
_MOST_DRIFT = 1.5
#: A candidate is tiny below this share of the size at which it is dwarfed.
_TINY_SHARE = 1 / 3


def quiet_slots(
    candidates: Candidates,
    first_logit: Float[Array, " slots"],
    beat: Bool[Array, " slots"],
    logit: Float[Array, " slots"],
    params: FusionParameters,
) -> Bool[Array, " slots"]:
    """The slots without doubt, which hold only P waves and faint noise between the beats."""
    # The narrow network's beats give the scale, since the final ones would reach beyond a halo.
    counted = (first_logit > 0).astype(jnp.float32)
    beats = group_sum(counted, _GROUPS_AROUND)
    mean_log_size = group_sum(candidates.log_size * counted, _GROUPS_AROUND) / jnp.maximum(beats, 1)
    size = to_slots(jnp.where(beats > 0, jnp.exp(mean_log_size), 0))
    faint = (jnp.exp(candidates.log_size) < params.pause_size * size) & (
        candidates.drift < _MOST_DRIFT * size
    )
    return to_slots(expected_errors(logit) < _MOST_ERRORS) & (faint | near_a_beat(beat))


def dwarfed_slots(
    candidates: Candidates, first_logit: Float[Array, " slots"], params: FusionParameters
) -> tuple[Bool[Array, " slots"], Bool[Array, " slots"]]:
    """Whether each candidate is far smaller than beats on both sides; and whether it is even tiny.

    It may be a P wave while the ventricles stand still, or a beat under a loose electrode. The
    networks cannot tell, once no QRS is within their reach. A tiny one is seldom a beat.
    """
    counted = (first_logit > 0).astype(jnp.float32)
    # Over each group of slots and the one before it.
    beats, total = (
        window_sum(group_sum(x, 0), -1, 0) for x in (counted, candidates.log_size * counted)
    )
    level = jnp.where(beats > 1, total / jnp.maximum(beats, 1), EMPTY_LOG_SIZE)
    before = window_max(level, 2 - _GROUPS_AROUND, -1, EMPTY_LOG_SIZE)
    after = window_max(level, 2, _GROUPS_AROUND - 1, EMPTY_LOG_SIZE)
    limit = to_slots(jnp.minimum(before, after)) + math.log(params.dwarfed_size)
    return candidates.log_size < limit, candidates.log_size < limit + math.log(_TINY_SHARE)
