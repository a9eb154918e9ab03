"""Which slots hold ECG that can be trusted."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.methods.common.pooling import group_sum, to_slots

#: Signal is usable while less than one error is expected in five beats.
MAX_ERROR_RATE = 0.2
#: A record holds ECG if this share of it is usable, or this many slots in a row (5.7 s). Hours of
#: noise hold a few seconds that pass by chance.
LEAST_SHARE, LEAST_RUN = 1 / 16, 32
#: Added to the errors and to the beats, so that the rate is 1 where there is no beat at all.
_PSEUDO_COUNT = 0.02

Usable = TypeVar("Usable", np.ndarray, Array)


def holds_ecg(usable: Usable, slots: int | Array) -> Usable:
    """Whether a whole record of `slots` slots has any ECG; on the host or on a device."""
    count = usable.cumsum()
    in_a_row = count[LEAST_RUN:] - count[:-LEAST_RUN]
    return (count[-1] >= LEAST_SHARE * slots) | (in_a_row == LEAST_RUN).any()


def expected_error_rate(logit: Float[Array, " slots"]) -> Float[Array, " slots"]:
    """Expected errors per expected beat in the surrounding four seconds."""
    probability = jax.nn.sigmoid(logit)
    errors = group_sum(jnp.minimum(probability, 1 - probability), 1)
    beats = group_sum(probability, 1)
    # Two sure beats count as three, so that one doubtful candidate cannot spoil a short record.
    beats = jnp.maximum(beats, jnp.minimum(2 * (beats - errors) - 1, 3))
    return to_slots((errors + _PSEUDO_COUNT) / (beats + _PSEUDO_COUNT))


def near_a_beat(beat: Bool[Array, " slots"]) -> Bool[Array, " slots"]:
    """There is a beat in the surrounding four seconds."""
    return to_slots(group_sum(beat.astype(jnp.float32), 1)) > 0


def usable_slots(
    beat: Bool[Array, " slots"], error_rate: Float[Array, " slots"], recorded: Bool[Array, " slots"]
) -> Bool[Array, " slots"]:
    return recorded & (error_rate < MAX_ERROR_RATE) & near_a_beat(beat)
