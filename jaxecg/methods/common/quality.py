"""Which slots hold ECG that can be trusted."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.methods.common.marks import Complexes
from jaxecg.methods.common.pooling import group_sum, to_slots

# The grades of a slot. Where several leads differ, the highest counts.
UNUSABLE = 0
#: Clean, with no beat near. That is a pause if usable signal lies on both sides.
QUIET = 1
#: The heart is faster than the slots can follow.
TOO_FAST = 2
USABLE = 3
#: A sparing program had no room for its work here, so the batch has to be done again.
UNFINISHED = 4

#: Signal is usable while less than one error is expected in five beats.
MAX_ERROR_RATE = 0.2
#: A record holds ECG if this share of it is usable, or this many slots in a row (5.7 s). Hours of
#: noise hold a few seconds that pass by chance.
LEAST_SHARE, LEAST_RUN = 1 / 16, 32
#: With less than one beat in this many slots (2.5 s), the chance that all of a record's beats are
#: false must be below the probability that follows.
_SLOTS_A_BEAT, _ALL_FALSE = 14, 1e-3
#: A record is too fast as a whole if that share of it is, and this many times as much as is usable.
_TOO_FAST_OVER_USABLE = 3
#: Added to the errors and to the beats, so that the rate is 1 where there is no beat at all.
_PSEUDO_COUNT = 0.02

Usable = TypeVar("Usable", np.ndarray, Array)


def holds_ecg(usable: Usable, slots: int | Array) -> Usable:
    """Whether a whole record of `slots` slots has any ECG; on the host or on a device."""
    count = usable.cumsum()
    in_a_row = count[LEAST_RUN:] - count[:-LEAST_RUN]
    return (count[-1] >= LEAST_SHARE * slots) | (in_a_row == LEAST_RUN).any()


def doubts(confidence: Usable, complexes: Complexes) -> Usable:
    """The chance that each beat is false. A beat that is like no other counts as half a witness."""
    likeness = (complexes.like_most * (complexes.sign != 0)).max(axis=0)
    return (1 - confidence) ** ((1 + likeness) / 2)


def is_chance(beats: Usable, all_false: Usable, slots: Usable | int) -> Usable:
    """Whether a short record's few beats may all be noise.

    Now and then a strip of noise has a bump or two like a beat.

    `all_false` is the product of their `doubts`; NaN for a method that gives none.
    """
    return (beats * _SLOTS_A_BEAT < slots) & (all_false > _ALL_FALSE)


def is_too_fast(too_fast: Usable, usable: Usable, slots: Usable | int) -> Usable:
    """Whether a record is too fast, from its counts of slots.

    What passes for beats in it is wrong.
    """
    return (too_fast > _TOO_FAST_OVER_USABLE * usable) & (too_fast >= LEAST_SHARE * slots)


def expected_errors(logit: Float[Array, " slots"]) -> Float[Array, " groups"]:
    """False and missed beats in the surrounding four seconds."""
    probability = jax.nn.sigmoid(stored(logit))
    return group_sum(jnp.minimum(probability, 1 - probability), 1)


def expected_error_rate(logit: Float[Array, " slots"]) -> Float[Array, " slots"]:
    """Expected errors per expected beat in the surrounding four seconds."""
    errors, beats = expected_errors(logit), group_sum(jax.nn.sigmoid(stored(logit)), 1)
    # Two sure beats count as three, so that one doubtful candidate cannot spoil a short record.
    beats = jnp.maximum(beats, jnp.minimum(2 * (beats - errors) - 1, 3))
    return to_slots((errors + _PSEUDO_COUNT) / (beats + _PSEUDO_COUNT))


def near_a_beat(beat: Bool[Array, " slots"]) -> Bool[Array, " slots"]:
    """Whether there is a beat in the surrounding four seconds."""
    return to_slots(group_sum(beat.astype(jnp.float32), 1)) > 0


def grade_slots(
    beat: Bool[Array, " slots"],
    error_rate: Float[Array, " slots"],
    otherwise: Int[Array, " slots"] | int = UNUSABLE,
) -> Int[Array, " slots"]:
    usable = (error_rate < MAX_ERROR_RATE) & near_a_beat(beat)
    return jnp.where(usable, USABLE, otherwise).astype(jnp.int8)
