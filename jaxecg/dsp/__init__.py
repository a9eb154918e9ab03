"""Pure JAX building blocks that know nothing of ECG.

Each takes one float32 signal and works under `jax.jit` and `jax.vmap`; integers are converted.
Lengths are in samples and static. Bad arguments raise `JaxEcgError`. Only the names in `__all__`
are public.
"""

from typing import TYPE_CHECKING, Any

from jaxecg.dsp.clusters import kmeans
from jaxecg.dsp.filters import fir, remez_bandpass
from jaxecg.dsp.marr import dyadic_marr_transform, mexican_hat_transform
from jaxecg.dsp.morphology import closing, dilation, erosion, opening, peak_valley
from jaxecg.dsp.tv import teager_kaiser, teager_weights, total_variation
from jaxecg.dsp.wavelets import dwt, idwt, undecimated_dwt

if TYPE_CHECKING:
    from jaxecg.methods.common.threshold import Rule, threshold_scan

__all__ = [
    "Rule", "closing", "dilation", "dwt", "dyadic_marr_transform", "erosion", "fir", "idwt",
    "kmeans", "mexican_hat_transform", "opening", "peak_valley", "remez_bandpass",
    "teager_kaiser", "teager_weights", "threshold_scan", "total_variation", "undecimated_dwt",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    # The scan knows of T waves, so it lives with the methods, but its public names are here.
    if name in ("Rule", "threshold_scan"):
        from jaxecg.methods.common import threshold

        return getattr(threshold, name)
    raise AttributeError(f"module 'jaxecg.dsp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
