"""Means over the beats of a window, and over those near each beat.

Neighbourhoods are worked out for blocks of four beats, which is four times cheaper.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul

BLOCK = 4
#: Where no beat has any weight nearby, the mean of the whole window takes over.
_WINDOW_WEIGHT = 0.05
_TINY = 1e-6

Rows = Float[Array, "beats k"]
PerBeat = Float[Array, " beats"]


def window_mean(x: Rows, weight: PerBeat) -> Float[Array, " k"]:
    return matmul(weight, x) / (weight.sum() + _TINY)


def to_beats(x: Float[Array, "blocks k"]) -> Rows:
    return jnp.repeat(x, BLOCK, axis=0)


def block_sums(x: Rows) -> Float[Array, "blocks k"]:
    blocks = x.reshape(len(x) // BLOCK, BLOCK, -1)
    return stored(sum((blocks[:, k] for k in range(1, BLOCK)), blocks[:, 0]))


def local_mean(x: Rows, weight: PerBeat, reach: int) -> Rows:
    """With weights that fall in a line to nothing at `reach` beats."""
    block = np.arange(len(x) // BLOCK)
    nearness = np.maximum(1 - np.abs(block - block[:, None]) * BLOCK / reach, 0)
    sums, counts = block_sums(x * weight[:, None]), block_sums(weight[:, None])
    overall = sums.sum(axis=0) / (counts.sum() + _TINY)
    sums, counts = (matmul(jnp.asarray(nearness, x.dtype), own) for own in (sums, counts))
    return to_beats((sums + _WINDOW_WEIGHT * overall) / (counts + _WINDOW_WEIGHT))
