"""How close a denoised signal is to the clean one. Samples that either lacks are left out."""

import numpy as np
from numpy.typing import ArrayLike

from jaxecg.errors import JaxEcgError


def _compared(clean: ArrayLike, estimate: ArrayLike) -> tuple[np.ndarray, float]:
    a, b = np.asarray(clean, float), np.asarray(estimate, float)
    if a.shape != b.shape:
        raise JaxEcgError(f"the signals have the shapes {a.shape} and {b.shape}; make them equal")
    both = np.isfinite(a) & np.isfinite(b)
    if not both.any():
        raise JaxEcgError("the signals have no finite sample in common; pass longer ones")
    return a[both], float(np.mean((a[both] - b[both]) ** 2))


def _decibels(power: float, error: float) -> float:
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(power / error)) if error else np.inf


def mse(clean: ArrayLike, estimate: ArrayLike) -> float:
    """Compute the mean squared error of an estimate of a signal.

    Parameters
    ----------
    clean, estimate : array_like
        The true signal and its estimate, in one shape and unit. A sample that is not finite in both
        is left out.

    Returns
    -------
    float
        The error, in the signals' unit squared.

    Raises
    ------
    JaxEcgError
        If the shapes differ, or no sample is left.

    Examples
    --------
    >>> import jaxecg
    >>> round(jaxecg.mse([0, 4, 0, 0], [0, 3, 0, 0]), 2)
    0.25
    """
    return _compared(clean, estimate)[1]


def psnr(clean: ArrayLike, estimate: ArrayLike) -> float:
    """Compute the peak signal-to-noise ratio of an estimate of a signal.

    Parameters
    ----------
    clean, estimate : array_like
        The true signal and its estimate, in one shape and unit. A sample that is not finite in both
        is left out.

    Returns
    -------
    float
        The largest square of `clean` over the mean squared error, in dB; infinite for no error.

    Raises
    ------
    JaxEcgError
        If the shapes differ, or no sample is left.

    Examples
    --------
    >>> import jaxecg
    >>> round(jaxecg.psnr([0, 4, 0, 0], [0, 3, 0, 0]), 2)
    18.06
    """
    kept, error = _compared(clean, estimate)
    return _decibels(np.max(kept**2), error)


def snr(clean: ArrayLike, estimate: ArrayLike) -> float:
    """Compute the signal-to-noise ratio of an estimate of a signal.

    Parameters
    ----------
    clean, estimate : array_like
        The true signal and its estimate, in one shape and unit. A sample that is not finite in both
        is left out.

    Returns
    -------
    float
        The mean square of `clean` over the mean squared error, in dB; infinite for no error.

    Raises
    ------
    JaxEcgError
        If the shapes differ, or no sample is left.

    Examples
    --------
    >>> import jaxecg
    >>> round(jaxecg.snr([0, 4, 0, 0], [0, 3, 0, 0]), 2)
    12.04
    """
    kept, error = _compared(clean, estimate)
    return _decibels(float(np.mean(kept**2)), error)
