"""Finite impulse response filters: their design, and fast ways to apply them."""

from functools import cache, reduce

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp.backend import by_backend
from jaxecg.dsp.windows import hold_edges

_BLOCK = 32


def matmul(
    a: Float[Array | np.ndarray, "... k"], b: Float[Array | np.ndarray, "k m"]
) -> Float[Array, "... m"]:
    """A matrix product in full float32, which GPUs would otherwise round to TF32."""
    return jnp.matmul(a, jnp.asarray(b, a.dtype), precision=lax.Precision.HIGHEST)


def short_fir(x: Float[Array, " n"], taps: Float[np.ndarray, " k"]) -> Float[Array, " n-k+1"]:
    """Valid correlation as a sum of shifted slices: the fastest form for few taps."""
    n = x.shape[0] - len(taps) + 1
    return reduce(lax.add, [float(tap) * x[k : k + n] for k, tap in enumerate(taps) if tap])


def sliding_product(
    blocks: Float[Array, "rows block"], matrix: Float[np.ndarray, "spanned*block m"]
) -> Float[Array, " n"]:
    """Every run of blocks times `matrix`, joined: a convolution whose channels are the blocks."""
    kernel = jnp.asarray(matrix, blocks.dtype).reshape(-1, blocks.shape[1], matrix.shape[1])
    layout, precision = ("NWC", "WIO", "NWC"), lax.Precision.HIGHEST
    return lax.conv_general_dilated(
        blocks[None], kernel, (1,), "VALID", dimension_numbers=layout, precision=precision
    ).reshape(-1)


def banded_fir(
    x: Float[Array, " n"], taps: Float[np.ndarray, " k"], stride: int = 1
) -> Float[Array, " m"]:
    """Valid correlation, keeping every `stride`-th output, as a product with a banded matrix.

    On a CPU this is an order of magnitude faster than a one-channel convolution.
    """
    outputs = (x.shape[0] - len(taps)) // stride + 1
    block = _BLOCK * stride
    rows = ceil_div(outputs, _BLOCK)
    spanned = ceil_div(block - stride + len(taps), block)
    matrix = np.zeros((spanned * block, _BLOCK))
    column = np.arange(_BLOCK)
    matrix[np.arange(len(taps))[:, None] + column * stride, column] = taps[:, None]
    missing = (rows + spanned - 1) * block - x.shape[0]
    blocks = lax.pad(x, jnp.zeros((), x.dtype), [(0, missing, 0)]).reshape(-1, block)
    return sliding_product(blocks, matrix)[:outputs]


def convolution_fir(x: Float[Array, " n"], taps: Float[np.ndarray, " k"]) -> Float[Array, " n-k+1"]:
    """Valid correlation by XLA's convolution, for which accelerators have tuned kernels."""
    kernel = jnp.asarray(taps, x.dtype)[None, None]
    return lax.conv(x[None, None], kernel, (1,), "VALID", precision=lax.Precision.HIGHEST)[0, 0]


def fir(x: Float[Array, " n"], taps: Float[np.ndarray, " k"]) -> Float[Array, " n"]:
    """Correlate `x` with `taps`, centred on tap `len(taps) // 2`, holding the edge values."""
    centre = len(taps) // 2
    held, taps = hold_edges(x, centre, len(taps) - 1 - centre), np.asarray(taps)
    return by_backend(
        held, cpu=lambda x: banded_fir(x, taps), accelerator=lambda x: convolution_fir(x, taps)
    )


@cache
def remez_bandpass(
    fs: float,
    low: float,
    high: float,
    transition: float = 4.0,
    ripple_db: float = 3.0,
    stop_db: float = 40.0,
) -> Float[np.ndarray, " k"]:
    """The shortest odd equiripple band-pass that meets the ripple and the attenuation.

    `low` and `high` bound the pass band, and the stop bands begin `transition` beyond them, in Hz.
    """
    from scipy import signal

    gain = 10 ** (ripple_db / 20)
    in_pass, in_stop = (gain - 1) / (gain + 1), 10 ** (-stop_db / 20)
    edges = [0, low - transition, low, high, high + transition, fs / 2]
    estimate = int((-10 * np.log10(in_pass * in_stop) - 13) / (14.6 * transition / fs)) | 1
    for length in range(estimate, 3 * estimate, 2):
        taps = signal.remez(
            length, edges, [0, 1, 0], weight=[1 / in_stop, 1 / in_pass, 1 / in_stop], fs=fs
        )
        hertz, response = signal.freqz(taps, worN=4096, fs=fs)
        if np.abs(response[(hertz <= edges[1]) | (hertz >= edges[4])]).max() <= in_stop:
            return taps
    raise ValueError(f"no {low}-{high} Hz filter meets {stop_db} dB; widen the transition")
