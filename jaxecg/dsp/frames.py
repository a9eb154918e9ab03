"""Overlapping frames of a signal: their coefficients in a basis, and the signal of coefficients.

A basis spans a few hops. Frame k begins with hop k - 1, so one that spans two is centred on the
start of hop k, and one that spans three on its middle.
"""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul

Basis = Float[Array | np.ndarray, "span hop channels"]


def hann(span: int, hop: int) -> Float[np.ndarray, "span hop 1"]:
    """The window of a frame. Those of all frames add up to `span` / 2."""
    phase = (np.arange(span * hop) + 0.5) / (span * hop)
    return (np.sin(np.pi * phase) ** 2).astype(np.float32).reshape(span, hop, 1)


def triangle(hop: int) -> Float[np.ndarray, "2 hop 1"]:
    """The basis of straight lines between the starts of hops."""
    rise = (np.arange(hop, dtype=np.float32) + 0.5) / hop
    return np.stack([rise, 1 - rise])[..., None]


def analyse(hops: Float[Array, "frames hop"], basis: Basis) -> Float[Array, "frames channels"]:
    """The coefficients of each frame, with zeros beyond the ends of the signal."""
    padded = stored(jnp.pad(stored(hops), ((1, len(basis) - 2), (0, 0))))
    products = [matmul(padded, part)[k:][: len(hops)] for k, part in enumerate(basis)]
    return stored(reduce(jnp.add, products))


def synthesise(
    coefficients: Float[Array, "frames channels"], basis: Basis
) -> Float[Array, "frames hop"]:
    """The sum of the overlapping frames: the transpose of `analyse`."""
    padded = stored(jnp.pad(stored(coefficients), ((len(basis) - 2, 1), (0, 0))))
    parts = enumerate(basis[::-1])
    return reduce(jnp.add, [matmul(padded, part.T)[k:][: len(coefficients)] for k, part in parts])
