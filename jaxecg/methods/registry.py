"""Every method by name. Reading this table does not import JAX."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxecg.errors import JaxEcgError
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.methods.published import parameters as p
from jaxecg.methods.waves.parameters import SegmenterParameters


class Method(NamedTuple):
    #: `module:function` below jaxecg.methods.
    function: str
    parameters: Any
    weights: str | None = None
    #: For a denoiser: the output keeps the signal's offset.
    keeps_offset: bool = False
    #: For a detector: its logits are calibrated, and are reported as a confidence.
    calibrated: bool = False

    def load(self) -> tuple[Callable[..., Any], Any]:
        module, name = self.function.split(":")
        return getattr(importlib.import_module(f"jaxecg.methods.{module}"), name), self.parameters


DETECTORS = {
    "fusion": Method(
        "fusion.detector:detect", FusionParameters(), weights="beats", calibrated=True
    ),
    "dwt": Method("published.dwt:detect", p.DwtParameters()),
    "teager": Method("published.teager:detect", p.TeagerParameters()),
    "mexhat": Method("published.mexhat:detect", p.MexhatParameters()),
    "morph": Method("published.morph:detect", p.MorphParameters()),
    "kmeans": Method("published.kmeans:detect", p.KmeansParameters()),
}
DELINEATORS = {
    "fusion": Method("waves.segmenter:delineate", SegmenterParameters(), weights="waves"),
    "dwt": Method("published.dwt:delineate", p.DwtParameters()),
    "kmeans": Method("published.kmeans:delineate", p.KmeansParameters()),
}
DENOISERS = {
    "wavelet_morphology": Method("published.denoisers:wavelet_morphology", p.WaveletMorphology()),
    "wavelet_baseline": Method("published.denoisers:wavelet_baseline", p.WaveletBaseline()),
    "wavelet_threshold": Method(
        "published.denoisers:wavelet_threshold", p.WaveletThreshold(), keeps_offset=True
    ),
    "morphology_baseline": Method(
        "published.denoisers:morphology_baseline", p.MorphologyBaseline()
    ),
}
# The papers' methods name their own denoisers too.
DENOISERS |= {"dwt": DENOISERS["wavelet_baseline"], "kmeans": DENOISERS["wavelet_morphology"]}


def look_up(table: dict[str, Method], name: str) -> Method:
    if name not in table:
        raise JaxEcgError(f"there is no method {name!r} for this; choose from {', '.join(table)}")
    return table[name]
