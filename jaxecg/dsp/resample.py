"""Resampling: by a small ratio as one matrix product over blocks, or at any given times."""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import hold_edges

_KAISER_BETA = 4.0
#: The window of `interpolate`: samples of the lower rate on each side, and its shape.
_LOBES, _INTERPOLATION_BETA = 10, 5.0


def _block_matrix(
    block_in: int, block_out: int, cutoff: float
) -> Float[np.ndarray, "{block_in} 2*{block_out}"]:
    """What each sample of a block adds to its own outputs and to half a block on each side."""
    lag = np.arange(block_in)[:, None] / block_in - (np.arange(2 * block_out) / block_out - 0.5)
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - 4 * lag**2, 0))) * (np.abs(lag) < 0.5)
    matrix = np.sinc(2 * cutoff * block_out * lag) * window
    # Exactly unit gain at 0 Hz in every phase, so that an offset leaves no ripple.
    gain = matrix.reshape(block_in, 2, block_out).sum(axis=(0, 1))
    return matrix / np.tile(gain, 2)


def resample(
    x: Float[Array, " n"], block_in: int, block_out: int, cutoff: float = 0.45
) -> Float[Array, " m"]:
    """Turn every `block_in` samples into `block_out`, without delay.

    `cutoff` is the low-pass edge as a share of the output rate. The filter is one block long, so
    the outer half blocks hold their neighbour's value. `block_out` is even, and `x` is a whole
    number of blocks, at least two.
    """
    inner = resample_inner(x, block_in, block_out, cutoff)
    return hold_edges(inner, block_out // 2, block_out // 2)


def resample_inner(
    x: Float[Array, " n"], block_in: int, block_out: int, cutoff: float
) -> Float[Array, " m"]:
    """`resample` without the outer half blocks, which saves a copy."""
    cutoff = min(cutoff, 0.45 * block_in / block_out)
    parts = matmul(x.reshape(-1, block_in), _block_matrix(block_in, block_out, cutoff))
    pairs = parts.reshape(-1)[block_out:-block_out].reshape(-1, 2 * block_out)
    return (pairs[:, :block_out] + pairs[:, block_out:]).reshape(-1)


def window_matrix(samples: int, points: int) -> Float[np.ndarray, "samples points"]:
    """Reads a short window at evenly spaced points, the middle one on sample `samples // 2`."""
    step = samples / (points - 1)
    lag = np.arange(samples)[:, None] - samples // 2 - (np.arange(points) - points // 2) * step
    lag /= max(step, 1)
    matrix = np.sinc(0.9 * lag) * np.exp(-(lag**2) / 4)
    return matrix / matrix.sum(axis=0)


def interpolation_reach(step: float) -> int:
    """The samples that `interpolate` reads on each side, for times that are `step` apart."""
    return math.ceil(_LOBES * max(step, 1))


def interpolate(
    x: Float[Array, "n columns"],
    whole: Int[Array, " m"],
    fraction: Float[Array, " m"],
    step: Float[Array, ""],
    reach: int,
) -> Float[Array, "m columns"]:
    """`x` at the times `whole + fraction`, without what lies above half the lower rate."""
    taps = jnp.arange(1 - reach, reach + 1, dtype=jnp.int32)
    lag = (taps[:, None] - fraction) / jnp.maximum(step, 1)
    window = jnp.i0(_INTERPOLATION_BETA * jnp.sqrt(jnp.maximum(1 - (lag / _LOBES) ** 2, 0)))
    weights = jnp.where(jnp.abs(lag) < _LOBES, jnp.sinc(lag) * window, 0)
    # Exactly unit gain at 0 Hz, so that an offset leaves no ripple.
    weights /= weights.sum(axis=0)

    def add(total: Array, tap: tuple[Array, Array]) -> tuple[Array, None]:
        return total + x.take(whole + tap[0], axis=0, mode="clip") * tap[1][:, None], None

    nothing = jnp.zeros((len(whole), x.shape[1]), x.dtype)
    return lax.scan(add, nothing, (taps, weights), unroll=_LOBES)[0]
