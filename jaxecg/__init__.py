"""ECG beats, labels, rhythm, HRV, waves and denoising for whole databases, in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxecg.errors import JaxEcgError
from jaxecg.version import __version__

if TYPE_CHECKING:
    from jaxecg import device, dsp
    from jaxecg.analysis.table import Table
    from jaxecg.api import (
        Assessment,
        assess,
        delineate,
        delineate_batch,
        denoise,
        detect,
        detect_batch,
    )
    from jaxecg.evaluation.fidelity import mse, psnr, snr
    from jaxecg.findings.given_beats import Variability, hrv
    from jaxecg.findings.signals import Analysis, analyse, analyse_batch
    from jaxecg.io.read import Record, read
    from jaxecg.loader.api import batches
    from jaxecg.methods.choice import method
    from jaxecg.runs.api import pack, run
    from jaxecg.runs.summary import Summary
    from jaxecg.viz.plot import plot

# Imported on first use: the command line and a run's coordinator start without JAX.
_NAMES = {
    "api": "Assessment assess delineate delineate_batch denoise detect detect_batch",
    "runs.api": "pack run",
    "runs.summary": "Summary",
    "analysis.table": "Table",
    "evaluation.fidelity": "mse psnr snr",
    "findings.given_beats": "Variability hrv",
    "findings.signals": "Analysis analyse analyse_batch",
    "io.read": "Record read",
    "loader.api": "batches",
    "methods.choice": "method",
    "viz.plot": "plot",
}

__all__ = [
    "Analysis", "Assessment", "JaxEcgError", "Record", "Summary", "Table", "Variability",
    "__version__", "analyse", "analyse_batch", "assess", "batches", "delineate", "delineate_batch",
    "denoise", "detect", "detect_batch", "device", "dsp", "hrv", "method", "mse", "pack", "plot",
    "psnr", "read", "run", "snr",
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
