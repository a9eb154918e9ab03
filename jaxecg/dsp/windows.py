"""Shifts, sliding windows and window gathers along the first axis."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

from jaxecg.dsp.backend import stored


def shift(x: Shaped[Array, "n ..."], by: int, fill: float = 0) -> Shaped[Array, "n ..."]:
    """Move `x` later by `by` places (earlier if negative), filling the vacated end."""
    by = max(-x.shape[0], min(by, x.shape[0]))
    edges = [(by, -by, 0)] + [(0, 0, 0)] * (x.ndim - 1)
    return lax.pad(stored(x), jnp.asarray(fill, x.dtype), edges)


def neighbours(
    x: Shaped[Array, "n ..."], first: int, last: int, fill: float = 0
) -> list[Shaped[Array, "n ..."]]:
    """The arrays `x[i + k]` for k from `first` to `last`, both included."""
    before, after = max(-first, 0), max(last, 0)
    edges = [(before, after, 0)] + [(0, 0, 0)] * (x.ndim - 1)
    padded = stored(lax.pad(stored(x), jnp.asarray(fill, x.dtype), edges))
    n = x.shape[0]
    return [lax.slice_in_dim(padded, before + k, before + k + n) for k in range(first, last + 1)]


def window_max(
    x: Shaped[Array, "n ..."], first: int, last: int, fill: float
) -> Shaped[Array, "n ..."]:
    """Maximum of `x[i + first]` to `x[i + last]`, for short windows."""
    return reduce(lax.max, neighbours(x, first, last, fill))


def window_sum(x: Shaped[Array, "n ..."], first: int, last: int) -> Shaped[Array, "n ..."]:
    """Sum of `x[i + first]` to `x[i + last]`, for short windows."""
    return reduce(lax.add, neighbours(x, first, last))


def window_median(x: Float[Array, " n"], reach: int) -> Float[Array, " n"]:
    """The upper median of the finite values within `reach` places; infinite if there is none."""
    window = neighbours(x, -reach, reach, jnp.inf)
    count = sum(jnp.isfinite(value).astype(x.dtype) for value in window)
    # Counting is many times faster than sorting at this size.
    enough = [
        sum((other <= value).astype(x.dtype) for other in window) * 2 > count for value in window
    ]
    return reduce(
        lax.min, [jnp.where(ok, v, jnp.inf) for ok, v in zip(enough, window, strict=True)]
    )


def take_windows(
    x: Shaped[Array, " n"], starts: Int[Array, " k"], width: int
) -> Shaped[Array, "k width"]:
    """The slices `x[start : start + width]`; one that would leave `x` is moved inside it."""
    return jax.vmap(lambda at: lax.dynamic_slice(x, (at,), (width,), allow_negative_indices=False))(
        starts
    )


def interleaved(even: Shaped[Array, " n"], odd: Shaped[Array, " n"]) -> Shaped[Array, " 2*n"]:
    """The two arrays interleaved.

    A CPU vectorises this choice, and would copy a stack entry by entry.
    """
    return jnp.where(np.arange(2) == 0, even[:, None], odd[:, None]).reshape(-1)


def hold_edges(x: Float[Array, " n"], before: int, after: int) -> Float[Array, " m"]:
    """Extend `x` with copies of its first and last value."""
    return jnp.concatenate([jnp.full(before, x[0]), x, jnp.full(after, x[-1])])
