"""Means over the beats of a window, and over those near each beat.

Beats lie along the last axis, on which a CPU vectorises. Neighbourhoods are worked out for blocks
of four beats, which is four times cheaper.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored

BLOCK = 4
#: Where no beat has any weight nearby, the mean of the whole window takes over.
_WINDOW_WEIGHT = 0.05
_TINY = 1e-6

Rows = Float[Array, "*rows beats"]
PerBeat = Float[Array, " beats"]


def delayed(x: Rows, by: int) -> Rows:
    """For each beat, the value of the one `by` beats before it, or 0."""
    by = max(-x.shape[-1], min(by, x.shape[-1]))
    return lax.pad(stored(x), jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 1) + [(by, -by, 0)])


def window_mean(x: Rows, weight: PerBeat) -> Float[Array, "*rows"]:
    return (x * weight).sum(axis=-1) / (weight.sum() + _TINY)


def to_beats(x: Float[Array, "*rows blocks"]) -> Rows:
    return stored(jnp.repeat(x, BLOCK, axis=-1))


def block_sums(x: Rows) -> Float[Array, "*rows blocks"]:
    blocks = x.reshape(*x.shape[:-1], -1, BLOCK)
    return stored(sum((blocks[..., k] for k in range(1, BLOCK)), blocks[..., 0]))


def local_mean(x: Rows, weight: PerBeat, reach: int) -> Rows:
    """The mean around each beat, with weights that fall in a line to nothing at `reach` beats."""
    sums, counts = block_sums(x * weight), block_sums(weight)
    overall = sums.sum(axis=-1, keepdims=True) / (counts.sum() + _TINY)
    sums, counts = (_nearby(totals, reach // BLOCK) for totals in (sums, counts))
    return to_beats((sums + _WINDOW_WEIGHT * overall) / (counts + _WINDOW_WEIGHT))


def _nearby(x: Float[Array, "*rows blocks"], reach: int) -> Float[Array, "*rows blocks"]:
    blocks = x.shape[-1]
    padded = stored(jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(reach, reach)]))
    offsets = range(1 - reach, reach)
    terms = [(1 - abs(k) / reach) * padded[..., reach + k :][..., :blocks] for k in offsets]
    return stored(sum(terms[1:], terms[0]))
