"""Network layers as matrix products. Weights are named `<layer>.w` and `<layer>.b`."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul

Weights = dict[str, Float[Array, "..."]]


def dense(weights: Weights, name: str, x: Float[Array, "*n i"]) -> Float[Array, "*n o"]:
    return matmul(x, weights[f"{name}.w"]) + weights[f"{name}.b"]


def convolve(
    weights: Weights, name: str, x: Float[Array, "n i"], dilation: int
) -> Float[Array, "n o"]:
    """A three-tap convolution over rows, with zeros beyond the ends."""
    # The products come first, which spares a copy of `x` for each tap.
    padded, taps = jnp.pad(x, ((dilation, dilation), (0, 0))), jnp.split(weights[f"{name}.w"], 3)
    products = [matmul(padded, tap)[k * dilation :][: len(x)] for k, tap in enumerate(taps)]
    return sum(products, weights[f"{name}.b"])


def separable(
    weights: Weights, name: str, x: Float[Array, "n c"], dilations: Sequence[int]
) -> Float[Array, "n c"]:
    """Residual layers over rows, with zeros beyond the ends of `x`.

    Each is one product, and then three taps for each channel: a third of `convolve`'s work.
    """
    x = stored(jnp.pad(stored(x), ((sum(dilations),) * 2, (0, 0))))
    for number, apart in enumerate(dilations):
        mixed = matmul(x, weights[f"{name}{number}.w"])
        taps = weights[f"{name}{number}.taps"].reshape(3, -1)
        parts = [mixed[k * apart :][: len(x) - 2 * apart] * taps[k] for k in range(3)]
        x = stored(x[apart:-apart] + relu(sum(parts, weights[f"{name}{number}.b"])))
    return x


def relu(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """On a CPU a choice is one instruction, and `maximum` several."""
    return jnp.where(x < 0, 0, x)


def compress(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """Bound `x` by 4 without hiding its shape, as clipping would."""
    return x / (1 + 0.25 * jnp.abs(x))
