"""Network layers as matrix products. Weights are named `<layer>.w` and `<layer>.b`."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import shift

Weights = dict[str, Float[Array, "..."]]


def dense(weights: Weights, name: str, x: Float[Array, "n i"]) -> Float[Array, "n o"]:
    return matmul(x, weights[f"{name}.w"]) + weights[f"{name}.b"]


def convolve(
    weights: Weights, name: str, x: Float[Array, "n i"], dilation: int
) -> Float[Array, "n o"]:
    """A three-tap convolution over rows, with zeros beyond the ends."""
    taps = jnp.concatenate([shift(x, dilation), x, shift(x, -dilation)], axis=1)
    return dense(weights, name, taps)


def convolve_inputs(weights: Weights, name: str, x: Float[Array, "n i"]) -> Float[Array, "n o"]:
    """`convolve` without dilation. The product comes first, or XLA would make `x` three times."""
    before, here, after = (matmul(x, own) for own in jnp.split(weights[f"{name}.w"], 3))
    return shift(before, 1) + here + shift(after, -1) + weights[f"{name}.b"]


def relu(x: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.maximum(x, 0)


def compress(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """Bound `x` by 4 without hiding its shape, as clipping would."""
    return x / (1 + 0.25 * jnp.abs(x))
