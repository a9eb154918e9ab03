"""Weighted total-variation denoising, and weights from the Teager-Kaiser energy."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.sparse import running_count
from jaxecg.dsp.windows import neighbours

_LEAST_DAMPING = 0.04


def teager_kaiser(x: Float[Array, " n"]) -> Float[Array, " n"]:
    """x(n)^2 - x(n-1) x(n+1), with zeros beyond the ends."""
    before, _, after = neighbours(x, -1, 1)
    return x * x - before * after


def teager_weights(
    x: Float[Array, " n"], gain: float = 0.01, floor: float = 1e-4
) -> Float[Array, " n"]:
    """1 / (gain * energy + floor): small where `x` oscillates. Negative energy counts as none."""
    return 1 / (gain * jnp.maximum(teager_kaiser(x), 0) + floor)


def total_variation(
    x: Float[Array, " n"], weights: Float[Array, " n"], iterations: int = 80
) -> Float[Array, " n"]:
    """Minimise 1/2 sum (x - y)^2 + sum weights(n) |y(n) - y(n-1)|; `weights[0]` is unused.

    Projected over-relaxation on the dual (Cryer 1971), with all even and then all odd samples in
    parallel. The dual then tells where `y` jumps, and `y` is made exactly flat in between. Flat
    stretches much longer than `iterations` need more of them.
    """
    n = len(x)
    # The dual has one entry before each sample; its bound of 0 keeps it at 0 beyond the signal.
    edges = (1, 2 - n % 2)
    bound = jnp.pad(weights[1:], edges).reshape(-1, 2).T
    pull = jnp.pad(jnp.diff(x), edges).reshape(-1, 2).T

    def relax(own: Array, others: Array, pull: Array, bound: Array, factor: Array) -> Array:
        moved = (1 - factor) * own + factor / 2 * (others[:-1] + others[1:] + pull)
        return jnp.clip(moved, -bound, bound)

    def sweep(factor: Array, duals: tuple[Array, Array]) -> tuple[Array, Array]:
        even, odd = duals
        even = relax(even, jnp.pad(odd, (1, 0)), pull[0], bound[0], factor)
        return even, relax(odd, jnp.pad(even, (0, 1)), pull[1], bound[1], factor)

    # Strong over-relaxation reaches far; easing it at the end lets the ripples die.
    factors = 2 - _LEAST_DAMPING ** (1 - np.linspace(0, 1, iterations, endpoint=False) ** 4)
    start = (jnp.zeros_like(pull[0]),) * 2
    duals, _ = lax.scan(lambda d, f: (sweep(f, d), None), start, jnp.asarray(factors, x.dtype))
    dual = jnp.stack(duals, axis=1).reshape(-1)[: n + 1]
    return _flattened(x + jnp.diff(dual), jnp.abs(dual[:n]) >= weights.at[0].set(0))


def _flattened(y: Float[Array, " n"], starts: Bool[Array, " n"]) -> Float[Array, " n"]:
    """The mean of `y` over each stretch from one start to the next."""
    stretch = running_count(starts) - 1
    sums = jax.ops.segment_sum(jnp.stack([y, jnp.ones_like(y)], axis=1), stretch, len(y), True)
    return (sums[:, 0] / sums[:, 1])[stretch]
