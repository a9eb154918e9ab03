"""Finite impulse response filters: their design, and fast ways to apply them."""

import math
from contextlib import suppress
from functools import cache, partial, reduce

import jax.numpy as jnp
import numpy as np
from jax import custom_jvp, jvp, lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float, Shaped
from numpy.typing import ArrayLike

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp.backend import by_backend, stored
from jaxecg.dsp.checks import float_signal
from jaxecg.dsp.windows import hold_edges
from jaxecg.errors import JaxEcgError, positive

_BLOCK = 32


def matmul(
    a: Float[Array | np.ndarray, "... k"], b: Shaped[Array | np.ndarray, "k m"]
) -> Float[Array, "... m"]:
    """A matrix product in full float32, which GPUs would otherwise round to TF32."""
    return jnp.matmul(a, jnp.asarray(b, a.dtype), precision=lax.Precision.HIGHEST)


def _times_transposed(filters: Array, rows: Array) -> Array:
    return matmul(filters, rows.T)


_over_all_rows = custom_vmap(_times_transposed)


@_over_all_rows.def_vmap
def _more_rows(size: int, batched: list[bool], filters: Array, rows: Array) -> tuple[Array, bool]:
    merged = _over_all_rows(filters, rows.reshape(-1, rows.shape[-1]))
    return merged.reshape(len(filters), size, -1).swapaxes(0, 1), True


@custom_jvp
def filter_rows(filters: Float[Array, "m k"], rows: Float[Array, "n k"]) -> Float[Array, "m n"]:
    """`filters @ rows.T`. Mapped over `rows` it stays one product, which spares XLA a transpose."""
    return _over_all_rows(filters, rows)


# `custom_vmap` has no gradient of its own.
filter_rows.defjvp(partial(jvp, _times_transposed))


def short_fir(x: Float[Array, " n"], taps: Float[np.ndarray, " k"]) -> Float[Array, " n-k+1"]:
    """Valid correlation as a sum of shifted slices: the fastest form for few taps."""
    n = x.shape[0] - len(taps) + 1
    shifted, half = [x[k : k + n] for k in range(len(taps))], len(taps) // 2
    if np.array_equal(taps, taps[::-1]):
        # Two samples with one tap take one product.
        pairs = [shifted[k] + shifted[-1 - k] for k in range(half)]
        shifted = pairs + shifted[half : len(taps) - half]
    return reduce(
        lax.add, [float(tap) * delayed for tap, delayed in zip(taps, shifted, strict=False) if tap]
    )


def moving_sum(x: Float[Array, " n"], width: int) -> Float[Array, " n-{width}+1"]:
    """Valid sums over `width` samples, from sums over short runs."""
    n, run = len(x) - width + 1, math.isqrt(width)
    runs, whole = stored(short_fir(x, np.ones(run))), width // run * run
    parts = [runs[k : k + n] for k in range(0, whole, run)]
    return stored(reduce(lax.add, parts + [x[k : k + n] for k in range(whole, width)]))


def sliding_product(
    blocks: Float[Array, "rows block"], matrix: Float[np.ndarray, "spanned_samples m"]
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
    """Correlate a signal with a finite impulse response, holding the values at its ends.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit.
    taps : NumPy array, (k,)
        The filter, centred on tap ``k // 2``. Static. Reverse it for a convolution.

    Returns
    -------
    float32 array, (n,)
        The filtered signal; with symmetric taps it has no delay.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal, or `taps` is empty, traced or has several axes.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> dsp.fir(jnp.array([0.0, 0, 4, 0, 0]), [0.25, 0.5, 0.25]).tolist()
    [0.0, 1.0, 2.0, 1.0, 0.0]
    """
    x, taps = float_signal(x), _static_taps(taps)
    centre = len(taps) // 2
    held = hold_edges(x, centre, len(taps) - 1 - centre)
    return by_backend(
        held, cpu=lambda x: banded_fir(x, taps), accelerator=lambda x: convolution_fir(x, taps)
    )


def _static_taps(taps: ArrayLike) -> Float[np.ndarray, " k"]:
    remedy = "pass a NumPy array with one axis and at least one number"
    try:
        known = np.asarray(taps)
    except (TypeError, ValueError) as error:
        raise JaxEcgError(f"taps must be known before jax.jit traces; {remedy}") from error
    if known.ndim != 1 or not len(known) or known.dtype.kind in "SU":
        raise JaxEcgError(
            f"taps of {known.dtype} with the shape {known.shape} are no filter; {remedy}"
        )
    return known


@cache
def remez_bandpass(
    fs: float,
    low: float,
    high: float,
    transition: float = 4.0,
    ripple_db: float = 3.0,
    stop_db: float = 40.0,
) -> Float[np.ndarray, " k"]:
    """Design a short equiripple band-pass of odd length and linear phase, for `fir`.

    This runs in SciPy and not under `jax.jit`, so all arguments are static.

    Parameters
    ----------
    fs : float
        The sampling rate, in Hz.
    low, high : float
        The edges of the pass band, in Hz.
    transition : float, default 4.0
        The distance from each edge to its stop band, in Hz.
    ripple_db : float, default 3.0
        The ripple allowed in the pass band, from peak to peak, in dB.
    stop_db : float, default 40.0
        The least attenuation in the stop bands, in dB.

    Returns
    -------
    float64 NumPy array, (k,)
        The taps. Calls with the same arguments share the array, so copy it before changing it.

    Raises
    ------
    JaxEcgError
        If an argument is not positive, if the bands do not lie between 0 Hz and ``fs / 2``, or if
        no filter meets the attenuation.

    Examples
    --------
    >>> from jaxecg import dsp
    >>> taps = dsp.remez_bandpass(360, 6, 22)
    >>> print(len(taps) % 2, abs(taps.sum()) <= 0.01)  # odd, and 40 dB down at 0 Hz
    1 True
    """
    from scipy import signal

    bands = {"fs": fs, "low": low, "high": high, "transition": transition}
    for name, value in (bands | {"ripple_db": ripple_db, "stop_db": stop_db}).items():
        positive(name, value)
    edges = [0, low - transition, low, high, high + transition, fs / 2]
    if edges != sorted(edges):
        raise JaxEcgError(
            f"a band from {low:g} to {high:g} Hz with transitions of {transition:g} Hz does not "
            f"fit between 0 and {fs / 2:g} Hz; narrow the band or the transitions"
        )
    gain = 10 ** (ripple_db / 20)
    in_pass, in_stop = (gain - 1) / (gain + 1), 10 ** (-stop_db / 20)
    weight = [1 / in_stop, 1 / in_pass, 1 / in_stop]
    # Kaiser's estimate of the length.
    estimate = int((-10 * np.log10(in_pass * in_stop) - 13) / (14.6 * transition / fs)) | 1
    # SciPy raises ValueError where the exchange does not converge.
    with suppress(ValueError):
        for length in range(estimate, 3 * estimate, 2):
            taps = signal.remez(length, edges, [0, 1, 0], weight=weight, fs=fs)
            hertz, response = signal.freqz(taps, worN=4096, fs=fs)
            if np.abs(response[(hertz <= edges[1]) | (hertz >= edges[4])]).max() <= in_stop:
                return taps
    raise JaxEcgError(f"no {low}-{high} Hz filter meets {stop_db} dB; widen the transition")
