"""ECG beats, labels, rhythm, HRV, waves and denoising for whole databases, in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxecg.errors import JaxEcgError
from jaxecg.version import __version__

if TYPE_CHECKING:
    from jaxecg import device, dsp
    from jaxecg.api.analysis import Analysis, analyse, analyse_batch
    from jaxecg.api.batches import batches
    from jaxecg.api.beats import Assessment, assess, detect, detect_batch
    from jaxecg.api.denoising import denoise
    from jaxecg.api.own_stages import per_beat, per_window
    from jaxecg.api.runs import pack, run
    from jaxecg.api.table import Table
    from jaxecg.api.variability import Variability, hrv
    from jaxecg.api.waves import delineate, delineate_batch
    from jaxecg.api.wide import wide_table
    from jaxecg.evaluation.fidelity import mse, psnr, snr
    from jaxecg.io.read import Record, read
    from jaxecg.methods.choice import method
    from jaxecg.runs.summary import Summary
    from jaxecg.viz.plot import plot

# Imported on first use: the command line and a run's coordinator start without JAX.
_NAMES = {
    "api.analysis": "Analysis analyse analyse_batch",
    "api.batches": "batches",
    "api.beats": "Assessment assess detect detect_batch",
    "api.denoising": "denoise",
    "api.own_stages": "per_beat per_window",
    "api.runs": "pack run",
    "api.table": "Table",
    "api.variability": "Variability hrv",
    "api.waves": "delineate delineate_batch",
    "api.wide": "wide_table",
    "evaluation.fidelity": "mse psnr snr",
    "io.read": "Record read",
    "methods.choice": "method",
    "runs.summary": "Summary",
    "viz.plot": "plot",
}

__all__ = [
    "Analysis", "Assessment", "JaxEcgError", "Record", "Summary", "Table", "Variability",
    "__version__", "analyse", "analyse_batch", "assess", "batches", "delineate", "delineate_batch",
    "denoise", "detect", "detect_batch", "device", "dsp", "hrv", "method", "mse", "pack",
    "per_beat", "per_window", "plot", "psnr", "read", "run", "snr", "wide_table",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("device", "dsp"):
        return importlib.import_module(f"jaxecg.{name}")
    for module, names in _NAMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"jaxecg.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'jaxecg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
