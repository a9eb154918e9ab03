"""Weighted total-variation denoising, and weights from the Teager-Kaiser energy."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxecg.dsp.windows import neighbours

_STEPS_A_TURN = 8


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
    x: Float[Array, " n"], weights: Float[Array, " n"], iterations: int = 48
) -> Float[Array, " n"]:
    """Minimise 1/2 sum (x - y)^2 + sum weights(n) |y(n) - y(n-1)|; `weights[0]` is unused.

    Accelerated projected gradient on the dual (Beck and Teboulle 2009). Every step is parallel
    over the samples, and an output depends on at most `iterations` samples on either side.
    `iterations` is rounded up to a multiple of 8.
    """
    edge = _STEPS_A_TURN
    bound = jnp.pad(weights[1:], edge + 1)
    pull = jnp.pad(jnp.diff(x), edge + 1) / 4

    def turn(number: Array, duals: tuple[Array, Array]) -> tuple[Array, Array]:
        # Each step loses a sample at either end. Padding costs as much as a step, so it is rare.
        now, before = (jnp.pad(dual, edge) for dual in duals)
        for step in range(1, edge + 1):
            count = (number * edge + step - 1).astype(x.dtype)
            ahead = now + count / (count + 3) * (now - before)
            moved = 0.5 * ahead[1:-1] + 0.25 * (ahead[:-2] + ahead[2:]) + pull[step:-step]
            now, before = jnp.clip(moved, -bound[step:-step], bound[step:-step]), now[1:-1]
        return now, before

    start = (jnp.zeros(len(x) + 1, x.dtype),) * 2
    return x + jnp.diff(lax.fori_loop(0, -(-iterations // edge), turn, start)[0])
