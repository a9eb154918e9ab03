"""`denoise`."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxecg.engine.arrays import as_waveform
from jaxecg.engine.cutting import fitted_to
from jaxecg.engine.execution import execute
from jaxecg.engine.options import Options
from jaxecg.engine.signals import Signal
from jaxecg.methods.choice import MethodLike
from jaxecg.stages.denoise import Denoise


def denoise(
    signal: ArrayLike,
    fs: float,
    method: MethodLike = "fusion",
    *,
    time_scale: float = 1.0,
) -> Float[np.ndarray, "samples ..."]:
    """Remove noise, baseline wander or both from one record.

    Detection and delineation do not need this first.

    Parameters
    ----------
    signal : array_like, (samples,) or (samples, leads)
        The ECG, in any unit, offset and polarity. NaN and infinities are gaps.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`.
    method : str or a result of `jaxecg.method`, default "fusion"
        "fusion" removes what lies below 0.5 Hz, mains hum, muscle noise and electrode motion. It
        takes each lead alone, and is guided by its beats. The others are published methods.
        "wavelet_threshold" removes the noise above 22 Hz. "wavelet_baseline" (or "dwt") and
        "morphology_baseline" remove the baseline. "wavelet_morphology" (or "kmeans") does both.
        "dwt:paper" and "kmeans:paper" denoise as those papers print it.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.

    Returns
    -------
    float64 array
        The signal in its own shape and unit. Gaps are NaN.

    Raises
    ------
    JaxEcgError
        If the signal is no array of real numbers of such a shape, the rate or the time scale is
        out of range, or the method is unknown.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> clean = jaxecg.denoise(record.signal + 5, record.fs)
    >>> print(clean.shape == record.signal.shape, abs(clean.mean()) < 0.2)
    True True
    """
    waveform = as_waveform(signal, fs, time_scale)
    return denoised_leads(Signal(waveform, fs), method, fitted_to(waveform)).T.reshape(
        np.shape(signal)
    )


def denoised_leads(
    signal: Signal, method: MethodLike, options: Options
) -> Float[np.ndarray, "leads samples"]:
    clean = np.empty((signal.waveform.leads, signal.waveform.length))

    def keep(record: int, lead: int, start: int, samples: Float[np.ndarray, " n"]) -> None:
        clean[lead, start : start + len(samples)] = samples

    execute([Denoise(method)], [signal], options, store=lambda _, fill: fill(keep))
    return clean
