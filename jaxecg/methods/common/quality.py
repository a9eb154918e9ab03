"""Which slots hold ECG that can be trusted."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.methods.common.pooling import pooled, spread

MAX_DOUBT = 0.2
#: The evidence for a slot that has no candidate.
NO_EVIDENCE = -12.0
#: A record holds ECG if this share of it is usable, or this many slots in a row (5.7 s). Hours of
#: noise hold a few seconds that pass by chance.
LEAST_SHARE, LEAST_RUN = 1 / 16, 32

Usable = TypeVar("Usable", np.ndarray, Array)


def holds_ecg(usable: Usable, slots: int | Array) -> Usable:
    """Whether a whole record of `slots` slots has any ECG; on the host or on a device."""
    count = usable.cumsum()
    in_a_row = count[LEAST_RUN:] - count[:-LEAST_RUN]
    return (count[-1] >= LEAST_SHARE * slots) | (in_a_row == LEAST_RUN).any()


def doubt_of(evidence: Float[Array, " slots"]) -> Float[Array, " slots"]:
    """Expected errors per expected beat in the surrounding four seconds."""
    chance = jax.nn.sigmoid(evidence)
    errors, beats = pooled(jnp.minimum(chance, 1 - chance), 1), pooled(chance, 1)
    # In a very short record, one open question must not outweigh two sure beats.
    beats = jnp.maximum(beats, jnp.minimum(2 * (beats - errors) - 1, 3))
    return spread((errors + 0.02) / (beats + 0.02))


def usable_slots(
    beat: Bool[Array, " slots"], doubt: Float[Array, " slots"], live: Bool[Array, " slots"]
) -> Bool[Array, " slots"]:
    """Recorded, with little doubt, and with a beat in the surrounding four seconds."""
    return live & (doubt < MAX_DOUBT) & (spread(pooled(beat.astype(jnp.float32), 1)) > 0)
