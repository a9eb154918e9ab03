"""Discrete wavelet transforms for PyWavelets' orthogonal wavelets, with periodic edges."""

from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.checks import as_list, float_signal, whole_number
from jaxecg.dsp.filters import banded_fir, short_fir
from jaxecg.dsp.windows import interleaved
from jaxecg.errors import JaxEcgError


def wavelet_filters(wavelet: str) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, " k"]]:
    """The low-pass and the high-pass analysis filter, ordered for correlation."""
    import pywt

    remedy = "choose from the db, sym or coif families, such as 'db4'"
    try:
        bank = pywt.Wavelet(wavelet)
    except (ValueError, TypeError, AttributeError) as error:
        raise JaxEcgError(f"{wavelet!r} names no discrete wavelet; {remedy}") from error
    if not bank.orthogonal:
        raise JaxEcgError(f"{wavelet} is not orthogonal; {remedy}")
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
    return stored(jnp.pad(stored(x), (before, after), mode="wrap"))


def _analyse(
    x: Float[Array, " n"], filters: Sequence[Float[np.ndarray, " k"]]
) -> list[Float[Array, " n/2"]]:
    """One level of analysis: each filter at every second sample."""
    before = len(filters[0]) // 2 - 1
    wrapped = _wrapped(x, before, before)
    even, odd = stored(wrapped[::2]), stored(wrapped[1::2])
    return [stored(short_fir(even, taps[::2]) + short_fir(odd, taps[1::2])) for taps in filters]


def _synthesise(
    bands: Sequence[Float[Array, " n"]], filters: Sequence[Float[np.ndarray, " k"]]
) -> Float[Array, " 2*n"]:
    """The transpose of `_analyse`."""
    n, half = len(bands[0]), len(filters[0]) // 2
    wrapped = [_wrapped(x, half, half) for x in bands]

    def phase(place: int) -> Float[Array, " n"]:
        later, first_tap = divmod(place + half - 1, 2)
        parts = (
            short_fir(x[later + 1 :][: n + half - 1], taps[first_tap::2][::-1])
            for x, taps in zip(wrapped, filters, strict=False)
        )
        return stored(reduce(jnp.add, parts))

    return stored(interleaved(phase(0), phase(1)))


def dwt(x: Float[Array, " n"], wavelet: str, levels: int) -> list[Float[Array, " _"]]:
    """Decompose a signal by Mallat's decimated wavelet transform, with periodic edges.

    The result equals that of ``pywt.wavedec(x, wavelet, "periodization", levels)``.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit. `n` is a multiple of ``2**levels``.
    wavelet : str
        PyWavelets' name of an orthogonal wavelet, such as "db4" or "sym4". Static.
    levels : int
        How often the band is halved. Static.

    Returns
    -------
    list of float32 arrays
        The approximation, then the details from coarse to fine. Level j has ``n / 2**j`` entries.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal of such a length, `levels` is negative, or the wavelet is unknown
        or not orthogonal.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> [len(band) for band in dsp.dwt(jnp.arange(64.0), "db4", 3)]
    [8, 8, 16, 32]
    """
    x, levels = float_signal(x), whole_number("levels", levels, least=0)
    if x.shape[0] % 2**levels:
        raise JaxEcgError(f"a length of {len(x)} is no multiple of 2**{levels}; pad the signal")
    filters, details = wavelet_filters(wavelet), []
    for _ in range(levels):
        x, detail = _analyse(x, filters)
        details.append(detail)
    return [x, *reversed(details)]


def idwt(bands: Sequence[Float[Array, " _"] | None], wavelet: str) -> Float[Array, " n"]:
    """Rebuild a signal from the bands of `dwt`.

    Parameters
    ----------
    bands : sequence of float32 arrays or None
        The approximation, then the details from coarse to fine. A detail that is None counts as
        zeros, and costs nothing.
    wavelet : str
        PyWavelets' name of an orthogonal wavelet, such as "db4" or "sym4". Static.

    Returns
    -------
    float32 array, (n,)
        The signal.

    Raises
    ------
    JaxEcgError
        If the approximation is None, the bands' lengths do not fit one another, or the wavelet is
        unknown or not orthogonal.

    Examples
    --------
    Without its details, a Haar transform gives the means of pairs:

    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> approximation, _ = dsp.dwt(jnp.array([1.0, 3, 5, 7]), "haar", 1)
    >>> dsp.idwt([approximation, None], "haar").round().tolist()
    [2.0, 2.0, 6.0, 6.0]
    """
    filters = wavelet_filters(wavelet)
    x, *details = as_list("bands", bands)
    if x is None:
        raise JaxEcgError("the approximation sets the length; pass zeros in place of None")
    x = float_signal(x, "the approximation")
    for detail in details:
        if detail is not None and len(detail := float_signal(detail, "a detail")) != len(x):
            raise JaxEcgError(
                f"a detail has the length {len(detail)} in place of {len(x)}; pass the bands in "
                "the order that dwt gives"
            )
        x = _synthesise([x] if detail is None else [x, detail], filters)
    return x


def undecimated_dwt(x: Float[Array, " n"], wavelet: str, levels: int) -> list[Float[Array, " n"]]:
    """Decompose a signal by the stationary wavelet transform, with periodic edges.

    The result equals that of ``pywt.swt(x, wavelet, levels, trim_approx=True)``.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit.
    wavelet : str
        PyWavelets' name of an orthogonal wavelet, such as "db4" or "sym4". Static.
    levels : int
        How often the band is halved. Static.

    Returns
    -------
    list of float32 arrays, each (n,)
        The approximation, then the details from coarse to fine.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal, `levels` is below 1, or the wavelet is unknown or not orthogonal.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> [len(band) for band in dsp.undecimated_dwt(jnp.arange(64.0), "sym4", 2)]
    [64, 64, 64]
    """
    x, levels = float_signal(x), whole_number("levels", levels, least=1)
    low, high = wavelet_filters(wavelet)

    def band(last: Float[np.ndarray, " k"], level: int) -> Float[Array, " n"]:
        taps = atrous_taps(low, last, level)
        before = (len(low) // 2 - 1) * (2**level - 1)
        return banded_fir(_wrapped(x, before, len(taps) - 1 - before), taps)

    return [band(low, levels), *(band(high, level) for level in range(levels, 0, -1))]
