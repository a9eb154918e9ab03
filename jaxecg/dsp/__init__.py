"""Pure JAX building blocks that know nothing of ECG.

Each takes one float32 signal and works under `jax.jit` and `jax.vmap`. Lengths are in samples and
static. Only the names below are public.
"""

from jaxecg.dsp.clusters import kmeans
from jaxecg.dsp.filters import fir, remez_bandpass
from jaxecg.dsp.marr import dyadic_marr_transform, mexican_hat_transform
from jaxecg.dsp.morphology import closing, dilation, erosion, opening, peak_valley
from jaxecg.dsp.threshold import Rule, threshold_scan
from jaxecg.dsp.tv import teager_kaiser, teager_weights, total_variation
from jaxecg.dsp.wavelets import dwt, idwt, undecimated_dwt

__all__ = [
    "Rule", "closing", "dilation", "dwt", "dyadic_marr_transform", "erosion", "fir", "idwt",
    "kmeans", "mexican_hat_transform", "opening", "peak_valley", "remez_bandpass",
    "teager_kaiser", "teager_weights", "threshold_scan", "total_variation", "undecimated_dwt",
]  # fmt: skip
