"""A beat's outline: its shape in so few bytes that those of a week can be kept for grouping.

For each of up to three leads it has the slowest cosines of the QRS, up to 20 Hz, and the two halves
of T. All are in units of a power of two, whose exponent is the first byte.
"""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int8

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.methods.labels.shapes import QRS, SHAPE, T

_COSINES, _IN_A_LEAD, _MOST_LEADS = 8, 10, 3
_LARGEST_BYTE = 127


def outline_bytes(leads: np.ndarray | int) -> np.ndarray:
    return 1 + _IN_A_LEAD * np.minimum(leads, _MOST_LEADS)


def outlines_of(shapes: Float[Array, "leads shape beats"]) -> Int8[Array, "beats bytes"]:
    steps = np.arange(QRS.stop - QRS.start) + 0.5
    cosines = np.cos(np.pi * np.arange(_COSINES)[:, None] * steps / len(steps))
    basis = np.zeros((_IN_A_LEAD, SHAPE), np.float32)
    basis[:_COSINES, QRS] = cosines / np.linalg.norm(cosines, axis=1, keepdims=True)
    basis[_COSINES:, T] = np.kron(np.eye(2), np.full(3, 1 / 3))
    # Of the twelve standard leads these are I, V1 and V6.
    leads = np.unique(np.linspace(0, len(shapes) - 1, _MOST_LEADS).round().astype(int))
    values = jnp.concatenate([matmul(basis, shapes[lead]) for lead in leads.tolist()])
    largest = reduce(jnp.maximum, jnp.abs(values))
    exponent = stored(jnp.ceil(jnp.log2(largest / _LARGEST_BYTE)).clip(-100, 100))
    scaled = jnp.round(values * jnp.exp2(-exponent))
    return jnp.concatenate([exponent[None], scaled]).astype(jnp.int8).T


def values_of(outlines: Int8[Array, "beats bytes"]) -> Float[Array, "beats values"]:
    return outlines[:, 1:] * jnp.exp2(outlines[:, :1].astype(jnp.float32))
