"""Filling missing samples, so that filters can run across them."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_FAR = 1 << 30


def bridge_gaps(x: Float[Array, " n"], reach: int) -> Float[Array, " n"]:
    """`x` with its samples that are not finite filled in.

    A gap of up to `reach` samples becomes a straight line. A longer one holds each edge's value
    for at most `reach` samples and is zero beyond, so no sample depends on a distant one.
    """
    known = jnp.isfinite(x)
    index = jnp.arange(x.shape[0], dtype=jnp.int32)
    last = lax.cummax(jnp.where(known, index, -_FAR // 2))
    following = lax.cummin(jnp.where(known, index, _FAR), reverse=True)
    left, right = (x[jnp.clip(at, 0, x.shape[0] - 1)] for at in (last, following))
    since, until = index - last, following - index
    line = left + (right - left) * (since / jnp.maximum(since + until, 1))
    held = jnp.where(jnp.minimum(since, until) > reach, 0, jnp.where(since <= until, left, right))
    return jnp.where(known, x, jnp.where(since + until <= reach, line, held))
