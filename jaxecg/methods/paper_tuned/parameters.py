"""The parameters of the published methods as tuned. Results record them by name."""

from dataclasses import dataclass

from jaxecg.methods.common.schema import CONTEXT, SHARE, SLOTS, Number, parameter, whole
from jaxecg.methods.paper_tuned.step_parameters import (
    Decision,
    DwtSteps,
    MorphSteps,
    RunningLevels,
    TeagerSteps,
    Turns,
    WaveletMorphology,
    check_span,
    marr_widths,
)


def _snap(default: float) -> float:
    return parameter(
        default,
        Number(0, 0.03, SLOTS),
        "R moves to the extreme of the original samples within this distance; 0 leaves it.",
    )


@dataclass(frozen=True)
class ModulusThreshold(RunningLevels):
    decision: Decision = Decision()


@dataclass(frozen=True)
class MexhatParameters:
    widths_s: tuple[float, ...] = marr_widths((0.024, 0.012, 0.006, 0.003))
    threshold: ModulusThreshold = ModulusThreshold()
    snap_s: float = _snap(0.003)


@dataclass(frozen=True)
class MorphParameters(MorphSteps):
    threshold: ModulusThreshold = ModulusThreshold(
        shares=(0.4, 0.2), decision=Decision(t_wave_ratio=0.5, overdue_rr=1.5, floor=0.6)
    )
    snap_s: float = _snap(0.006)


@dataclass(frozen=True)
class TeagerParameters(TeagerSteps):
    iterations: int = parameter(
        16,
        whole(1, 500, CONTEXT),
        "The sweeps of the total-variation solver. More are slower, and find no more beats.",
    )
    usual_slope: float = parameter(
        20.0,
        Number(0.001, 1e4),
        "The difference is scaled so that a usual QRS reaches this; the weights need a unit.",
    )
    decision: Decision = Decision()
    search_s: float = parameter(
        0.089,
        Number(0.003, 0.1, SLOTS),
        "R is the extreme of the band-passed signal within this distance of the envelope's peak.",
    )
    snap_s: float = _snap(0.014)


@dataclass(frozen=True)
class DwtParameters(DwtSteps):
    least_share: float = parameter(
        0.25, SHARE, "The threshold's floor, as a share of the usual height of a pair."
    )
    decision: Decision = Decision(overdue_rr=1.6)
    snap_s: float = _snap(0.014)


@dataclass(frozen=True)
class KmeansParameters(Turns):
    denoising: WaveletMorphology = WaveletMorphology()
    slope_s: float = parameter(0.028, Number(0.005, 0.1), "The length over which a slope is taken.")
    window_s: float = parameter(
        7.1, Number(1.4, 13, CONTEXT), "The length of signal whose slopes are clustered together."
    )
    iterations: int = parameter(
        6,
        whole(0, 100),
        "The rounds of K-means. With 0 the border stays at 0.275 of the usual steepest slope.",
    )
    region_s: float = parameter(
        0.133,
        Number(0.01, 0.2, SLOTS),
        "R is the largest peak in a region of this width around the steepest slope.",
    )
    decision: Decision = Decision()
    snap_s: float = _snap(0.014)

    def check(self) -> None:
        check_span(self.denoising.threshold.wavelet, self.approximation_level)
