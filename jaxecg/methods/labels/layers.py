"""Network layers for arrays that have their beats along the last axis."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.methods.common.layers import Weights, relu

Units = Float[Array, "units beats"]


def stacked(*values: Any) -> Float[Array, "rows beats"]:
    """All rows of all these arrays, and of those in tuples."""
    return jnp.concatenate([x.reshape(-1, x.shape[-1]) for x in jax.tree.leaves(values)])


def dense(weights: Weights, name: str, x: Float[Array, "inputs beats"]) -> Units:
    return matmul(weights[f"{name}.w"].T, x) + weights[f"{name}.b"][:, None]


def with_neighbours(weights: Weights, name: str, x: Units, apart: int = 1) -> Units:
    """A residual layer: one product, and then three taps for each unit, so many beats apart."""
    mixed = stored(jnp.pad(matmul(weights[f"{name}.w"].T, x), ((0, 0), (apart, apart))))
    taps = weights[f"{name}.taps"].reshape(3, -1, 1)
    parts = [mixed[:, k * apart :][:, : x.shape[1]] * taps[k] for k in range(3)]
    return x + relu(sum(parts, weights[f"{name}.b"][:, None]))
