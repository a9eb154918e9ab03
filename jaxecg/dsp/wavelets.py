"""Discrete wavelet transforms for PyWavelets' orthogonal wavelets, with periodic edges."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp.filters import banded_fir, sliding_product

_BLOCK = 16


def wavelet_filters(wavelet: str) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, " k"]]:
    """The low-pass and the high-pass analysis filter, ordered for correlation."""
    import pywt

    bank = pywt.Wavelet(wavelet)
    if not bank.orthogonal:
        raise ValueError(f"{wavelet} is not orthogonal; choose from the db, sym or coif families")
    return np.array(bank.rec_lo), np.array(bank.rec_hi)


def atrous_taps(
    low: Float[np.ndarray, " k"], last: Float[np.ndarray, " k"], level: int
) -> Float[np.ndarray, " m"]:
    """One filter equal to `level - 1` ever more dilated `low` passes, followed by `last`."""
    taps = np.ones(1)
    for step, stage in enumerate([low] * (level - 1) + [last]):
        dilated = np.zeros((len(stage) - 1) * 2**step + 1)
        dilated[:: 2**step] = stage
        taps = np.convolve(taps, dilated)
    return taps


def _wrapped(x: Float[Array, " n"], before: int, after: int) -> Float[Array, " m"]:
    return jnp.pad(x, (before, after), mode="wrap")


def _analyse(x: Float[Array, " n"], taps: Float[np.ndarray, " k"]) -> Float[Array, " n/2"]:
    half = len(taps) // 2
    return banded_fir(_wrapped(x, half - 1, half - 1), taps, stride=2)


def _synthesise(x: Float[Array, " n"], taps: Float[np.ndarray, " k"]) -> Float[Array, " 2*n"]:
    """The transpose of `_analyse`."""
    n, half = x.shape[0], len(taps) // 2
    rows, spanned = ceil_div(n, _BLOCK), 1 + ceil_div(2 * half, _BLOCK)
    blocks = _wrapped(x, half, (rows + spanned - 1) * _BLOCK - n - half).reshape(-1, _BLOCK)
    tap = np.arange(2 * _BLOCK) - 2 * (np.arange(spanned * _BLOCK)[:, None] - half) + half - 1
    matrix = np.where((tap >= 0) & (tap < len(taps)), taps[tap % len(taps)], 0)
    return sliding_product(blocks, matrix)[: 2 * n]


def dwt(x: Float[Array, " n"], wavelet: str, levels: int) -> list[Float[Array, " _"]]:
    """Mallat's decimated transform: the approximation, then the details from coarse to fine.

    Equal to `pywt.wavedec(mode="periodization")`. The length is a multiple of 2**levels.
    """
    if x.shape[0] % 2**levels:
        raise ValueError(f"{x.shape[0]} samples are no multiple of 2**{levels}; pad the signal")
    low, high = wavelet_filters(wavelet)
    details = []
    for _ in range(levels):
        details.append(_analyse(x, high))
        x = _analyse(x, low)
    return [x, *reversed(details)]


def idwt(bands: Sequence[Float[Array, " _"] | None], wavelet: str) -> Float[Array, " n"]:
    """The inverse of `dwt`. A detail given as None counts as zeros and costs nothing."""
    low, high = wavelet_filters(wavelet)
    x, *details = bands
    if x is None:
        raise ValueError("the approximation sets the length; pass zeros in place of None")
    for detail in details:
        x = _synthesise(x, low)
        if detail is not None:
            x += _synthesise(detail, high)
    return x


def undecimated_dwt(x: Float[Array, " n"], wavelet: str, levels: int) -> list[Float[Array, " n"]]:
    """The stationary transform, ordered as `dwt`. Equal to `pywt.swt(trim_approx=True)`."""
    low, high = wavelet_filters(wavelet)

    def band(last: Float[np.ndarray, " k"], level: int) -> Float[Array, " n"]:
        taps = atrous_taps(low, last, level)
        before = (len(low) // 2 - 1) * (2**level - 1)
        return banded_fir(_wrapped(x, before, len(taps) - 1 - before), taps)

    return [band(low, levels), *(band(high, level) for level in range(levels, 0, -1))]
