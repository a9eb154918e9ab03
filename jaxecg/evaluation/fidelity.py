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
    """The mean squared error, in the signal's unit squared."""
    return _compared(clean, estimate)[1]


def psnr(clean: ArrayLike, estimate: ArrayLike) -> float:
    """The largest square of `clean` over the mean squared error, in dB."""
    kept, error = _compared(clean, estimate)
    return _decibels(np.max(kept**2), error)


def snr(clean: ArrayLike, estimate: ArrayLike) -> float:
    """The mean square of `clean` over the mean squared error, in dB."""
    kept, error = _compared(clean, estimate)
    return _decibels(float(np.mean(kept**2)), error)
