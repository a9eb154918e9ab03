"""The Mexican hat (Marr) wavelet: sampled directly, and by the dyadic recursion."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.checks import as_list, whole_number
from jaxecg.dsp.filters import fir
from jaxecg.dsp.wavelets import atrous_taps
from jaxecg.errors import positive

# Taps 0 to 5 of the symmetric filters of Ji, Mao and Sun (2006). The print has +0.0393, which
# gives the low-pass a gain of 1.15 at 0 Hz.
_LOW_PASS = (0.4317, 0.2864, 0.0450, -0.0393, -0.0132, 0.0032)
_HIGH_PASS = (0.7118, -0.2309, -0.1120, -0.0226, 0.0062, 0.0039)


def marr_taps(sigma: float, extent: float = 4.0) -> Float[np.ndarray, " k"]:
    """The wavelet of width `sigma` samples, out to `extent` widths: zero sum, unit L1 norm."""
    half = int(np.ceil(extent * sigma))
    t = np.arange(-half, half + 1) / sigma
    bell = np.exp(-(t**2) / 2)
    taps = (1 - t**2) * bell
    taps -= bell * taps.sum() / bell.sum()
    return taps / np.abs(taps).sum()


def mexican_hat_transform(x: Float[Array, " n"], sigmas: Sequence[float]) -> Float[Array, "s n"]:
    """Correlate a signal with the sampled Mexican hat wavelet at several widths.

    Each wavelet has a zero sum and a unit L1 norm. The values at the signal's ends are held.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit.
    sigmas : sequence of float
        The standard deviation of each wavelet's Gaussian, in samples. Static.

    Returns
    -------
    float32 array, (len(sigmas), n)
        A row for each width, in the unit of `x`, without delay or decimation.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal, or `sigmas` is empty or has a width that is not positive.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> scales = dsp.mexican_hat_transform(jnp.zeros(64).at[20].set(1), [2, 4])
    >>> scales.argmax(axis=1).tolist()
    [20, 20]
    """
    sigmas = [positive("a width", sigma) for sigma in as_list("sigmas", sigmas)]
    return jnp.stack([fir(x, marr_taps(sigma)) for sigma in sigmas])


def dyadic_marr_transform(x: Float[Array, " n"], levels: Sequence[int]) -> Float[Array, "s n"]:
    """Take the details of the undecimated (a trous) recursion with the Marr filter pair.

    The filters are those of Ji, Mao and Sun (2006), "R-wave detection algorithm based on wavelet
    transform and mathematical morphology". The values at the signal's ends are held.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit.
    levels : sequence of int
        The levels, from 1. Level j has a scale of ``2**j`` samples. Static.

    Returns
    -------
    float32 array, (len(levels), n)
        A row for each level, in the unit of `x`, without delay.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal, or `levels` is empty or has a level below 1.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> details = dsp.dyadic_marr_transform(jnp.zeros(256).at[100].set(1), [3, 4])
    >>> details.argmax(axis=1).tolist()
    [100, 100]
    """
    levels = [whole_number("a level", level, least=1) for level in as_list("levels", levels)]
    low, high = (np.array(half[:0:-1] + half) for half in (_LOW_PASS, _HIGH_PASS))
    return jnp.stack([fir(x, atrous_taps(low, high, level)) for level in levels])
