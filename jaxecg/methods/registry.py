"""Every method by name, with what it does and where it comes from. This does not import JAX."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxecg.methods.arrests.parameters import ArrestParameters
from jaxecg.methods.denoising.parameters import DenoiserParameters
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.methods.holter.parameters import ShapeParameters
from jaxecg.methods.hrv.parameters import HrvParameters
from jaxecg.methods.labels.parameters import RhythmParameters
from jaxecg.methods.measuring.parameters import MeasureParameters
from jaxecg.methods.paper_exact import parameters as exact
from jaxecg.methods.paper_tuned import parameters as tuned
from jaxecg.methods.paper_tuned import step_parameters as steps
from jaxecg.methods.waves.parameters import SegmenterParameters


class Algorithm(NamedTuple):
    """What a method does as a detector, as a delineator or as a denoiser."""

    #: `module:function` below jaxecg.methods.
    function: str
    parameters: Any
    #: The name of its file of weights, or several with `+` between them.
    weights: str | None = None
    #: For a denoiser: the output keeps the signal's offset.
    keeps_offset: bool = False
    #: For a detector: its logits are calibrated, and are reported as a confidence.
    calibrated: bool = False
    #: What the names of its parameters begin with.
    prefix: str = ""
    #: It takes a tile for a whole record, so that cuts would show.
    whole_records: bool = False
    #: Its intermediate results are so large that half of a CPU's usual batch is faster.
    bulky: bool = False
    #: For a detector: it heeds `dsp.backend.sparing`.
    spares: bool = False
    #: For a delineator: the function that gives its points unrounded, and their waves' log-odds.
    differentiable: str = ""

    def load(self) -> Callable[..., Any]:
        module, name = self.function.split(":")
        return getattr(importlib.import_module(f"jaxecg.methods.{module}"), name)


def _exact(function: str, parameters: Any, prefix: str = "") -> Algorithm:
    return Algorithm(
        f"paper_exact.{function}", parameters, prefix=prefix, whole_records=True, bulky=True
    )


DETECTORS = {
    "fusion": Algorithm(
        "fusion.detector:detect", FusionParameters(), weights="beats", calibrated=True, spares=True
    ),
    "dwt": Algorithm("paper_tuned.dwt:detect", tuned.DwtParameters()),
    "teager": Algorithm("paper_tuned.teager:detect", tuned.TeagerParameters(), bulky=True),
    "mexhat": Algorithm("paper_tuned.mexhat:detect", tuned.MexhatParameters()),
    "morph": Algorithm("paper_tuned.morph:detect", tuned.MorphParameters()),
    "kmeans": Algorithm("paper_tuned.kmeans:detect", tuned.KmeansParameters()),
    "dwt:paper": _exact("dwt:detect", exact.DwtParameters()),
    "teager:paper": _exact("teager:detect", exact.TeagerParameters()),
    "mexhat:paper": _exact("mexhat:detect", exact.MexhatParameters()),
    "morph:paper": _exact("morph:detect", exact.MorphParameters()),
    "kmeans:paper": _exact("kmeans:detect", exact.KmeansParameters()),
}
DELINEATORS = {
    "fusion": Algorithm(
        "waves.segmenter:delineate",
        SegmenterParameters(),
        weights="waves",
        differentiable="waves.segmenter:locate",
    ),
    "dwt": Algorithm("paper_tuned.dwt:delineate", tuned.DwtParameters()),
    "kmeans": Algorithm("paper_tuned.kmeans:delineate", tuned.KmeansParameters()),
    "dwt:paper": _exact("dwt:delineate", exact.DwtParameters()),
    "kmeans:paper": _exact("kmeans:delineate", exact.KmeansParameters()),
}
DENOISERS = {
    "fusion": Algorithm("denoising.denoiser:denoise", DenoiserParameters(), weights="denoiser"),
    "wavelet_morphology": Algorithm(
        "paper_tuned.denoisers:wavelet_morphology", steps.WaveletMorphology()
    ),
    "wavelet_baseline": Algorithm(
        "paper_tuned.denoisers:wavelet_baseline", steps.WaveletBaseline()
    ),
    "wavelet_threshold": Algorithm(
        "paper_tuned.denoisers:wavelet_threshold", steps.WaveletThreshold(), keeps_offset=True
    ),
    "morphology_baseline": Algorithm(
        "paper_tuned.denoisers:morphology_baseline", steps.MorphologyBaseline()
    ),
}
# The papers' methods name their own denoisers too.
DENOISERS |= {
    "dwt": DENOISERS["wavelet_baseline"]._replace(prefix="baseline_"),
    "kmeans": DENOISERS["wavelet_morphology"],
    "dwt:paper": _exact("dwt:denoise", steps.WaveletBaseline(), prefix="baseline_"),
    "kmeans:paper": _exact("kmeans:denoise", exact.Denoising()),
}
#: These follow any detector, and cannot be chosen.
ARRESTS = Algorithm("arrests.verdict:find_arrests", ArrestParameters(), weights="arrests")
LABELLER = Algorithm("labels.verdict:label_window", RhythmParameters(), weights="labels")
GROUPER = Algorithm("holter.shapes:find_centres", ShapeParameters())
VARIABILITY = Algorithm("hrv.measures:measure_window", HrvParameters())
MEASURER = Algorithm(
    "measuring.measurement:measure", MeasureParameters(), weights="bounds+electrodes"
)
ROLES = {"beats": DETECTORS, "waves": DELINEATORS, "denoising": DENOISERS}
NAMES = list({**DETECTORS, **DELINEATORS, **DENOISERS})

PAPERS = {
    "dwt": "Wang L, Guo X, Hui Y, He Y. Research and implementation of QRS wave feature extraction "
    "algorithm based on wavelet transform (in Chinese). Automation & Instrumentation "
    "(ISSN 1001-9944), 2018, no. 9: 6-9, 14.",
    "teager": "Zhang J, Xu C. Study on QRS complex detection in ECG signals using Teager-Kaiser "
    "weighted denoising algorithm (in Chinese). Journal of Yanbian University, Natural Science "
    "(ISSN 1004-4353), 2018, no. 2: 174-178.",
    "mexhat": "Zhu H, Qin S, Cao Y. Detection method for R-wave of ECG signal with wavelet "
    "transform (in Chinese). Journal of Chongqing University, Natural Science Edition, 2002: "
    "108-111.",
    "morph": "Ji H, Mao L, Sun J. R-wave detection algorithm based on wavelet transform and "
    "mathematical morphology (in Chinese). Journal of Computer Applications (ISSN 1001-9081), "
    "2006, no. 5: 1223-1225.",
    "kmeans": "Wang R, Yu X, Zhu G, Wang M. Feature extraction of electrocardiogram signal based "
    "on wavelet transform and K-means clustering algorithm (in Chinese). Space Medicine & Medical "
    "Engineering, 2016, 29(5): 368-371. doi:10.16289/j.cnki.1002-0837.2016.05.011",
}
_PAPER_OF_DENOISER = {
    "wavelet_baseline": "dwt",
    **dict.fromkeys(["wavelet_morphology", "wavelet_threshold", "morphology_baseline"], "kmeans"),
}


def source_of(name: str) -> str:
    paper, _, is_exact = _PAPER_OF_DENOISER.get(name, name).partition(":")
    if paper not in PAPERS:
        return "jaxecg's own."
    return f"{'As printed in' if is_exact else 'Tuned, after'} {PAPERS[paper]}"
