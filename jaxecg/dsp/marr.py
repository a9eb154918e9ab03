"""The Mexican hat (Marr) wavelet: sampled directly, and by the dyadic recursion."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.filters import fir
from jaxecg.dsp.wavelets import atrous_taps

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
    """Correlate `x` with the sampled wavelet at each width (in samples), without decimation."""
    return jnp.stack([fir(x, marr_taps(sigma)) for sigma in sigmas])


def dyadic_marr_transform(x: Float[Array, " n"], levels: Sequence[int]) -> Float[Array, "s n"]:
    """Details at the scales 2**level of the a trous recursion with the Marr filter pair."""
    low, high = (np.array(half[:0:-1] + half) for half in (_LOW_PASS, _HIGH_PASS))
    return jnp.stack([fir(x, atrous_taps(low, high, level)) for level in levels])
