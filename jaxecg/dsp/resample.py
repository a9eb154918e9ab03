"""Rational resampling as one matrix product over blocks."""

import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import hold_edges

_KAISER_BETA = 4.0


def _block_matrix(block_in: int, block_out: int, cutoff: float) -> Float[np.ndarray, "i 2*o"]:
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
    return (parts[:-1, block_out:] + parts[1:, :block_out]).reshape(-1)


def window_matrix(samples: int, points: int) -> Float[np.ndarray, "samples points"]:
    """Reads a short window at evenly spaced points, the middle one on sample `samples // 2`."""
    step = samples / (points - 1)
    lag = np.arange(samples)[:, None] - samples // 2 - (np.arange(points) - points // 2) * step
    lag /= max(step, 1)
    matrix = np.sinc(0.9 * lag) * np.exp(-(lag**2) / 4)
    return matrix / matrix.sum(axis=0)
