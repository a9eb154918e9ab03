"""The parameters of the published methods as printed. Results record them by name."""

import math
from dataclasses import dataclass

from jaxecg.methods.common.schema import Number, Wavelet, parameter, whole
from jaxecg.methods.paper_tuned.step_parameters import (
    DwtSteps,
    MorphologyBaseline,
    MorphSteps,
    RunningLevels,
    TeagerSteps,
    Turns,
    marr_widths,
)


def _refractory() -> float:
    return parameter(0.2, Number(0.18, 1), "No beat is sought for this long after another.")


def _mean_of(default: int) -> int:
    return parameter(default, whole(1, 50), "The mean RR is that of the last so many intervals.")


def _learning(default: float, meaning: str) -> float:
    return parameter(default, Number(0.5, 20), f"{meaning} within this time from the start.")


@dataclass(frozen=True)
class DwtParameters(DwtSteps):
    correction_s: float = parameter(
        0.014,
        Number(0, 0.05),
        "R is the largest sample within this distance of a pair's zero crossing.",
    )
    overdue_rr: float = parameter(
        1.6, Number(1, 100), "An interval longer than this is searched again at half the threshold."
    )
    turn_level: int = parameter(
        2, whole(1, 6), "The level of the transform in which the turns beside R are sought."
    )


@dataclass(frozen=True)
class TeagerParameters(TeagerSteps):
    slope_rms: float = parameter(
        4.0,
        Number(0.001, 1e4),
        "The difference is scaled to this root mean square; the weights need a unit.",
    )
    learning_s: float = _learning(2.0, "The two levels start from the envelope's top and half mean")
    refractory_s: float = _refractory()
    overdue_s: float = parameter(
        0.36,
        Number(0.2, 1000),
        "After this long without a beat, the highest peak above half the threshold is one.",
    )
    intervals: int = _mean_of(8)

    @property
    def filter_ripple_db(self) -> float:
        """The ripple of the pass band.

        The paper's formula allows the pass band twice the usual deviation.
        """
        gain = 10 ** (self.ripple_db / 20)
        deviation = 2 * (gain - 1) / (gain + 1)
        return 20 * math.log10((1 + deviation) / (1 - deviation))


@dataclass(frozen=True)
class ModulusThreshold(RunningLevels):
    merge_s: float = parameter(
        0.1,
        Number(0.03, 0.2),
        "A chain begins at a modulus maximum that is the largest within this distance.",
    )
    learning_s: float = _learning(3.0, "Each level starts from the largest modulus")
    refractory_s: float = _refractory()
    overdue_rr: float = parameter(
        1.66,
        Number(1, 100),
        "An interval longer than this is searched again at half the threshold.",
    )
    intervals: int = _mean_of(10)
    floor: float = parameter(
        0.25, Number(0.05, 1), "While nothing is found, it is halved again down to this share."
    )


@dataclass(frozen=True)
class MexhatParameters:
    widths_s: tuple[float, ...] = marr_widths((0.0222, 0.0111, 0.00555, 0.002775))
    threshold: ModulusThreshold = ModulusThreshold()


@dataclass(frozen=True)
class MorphParameters(MorphSteps):
    threshold: ModulusThreshold = ModulusThreshold()


@dataclass(frozen=True)
class Denoising:
    wavelet: str = parameter("sym4", Wavelet(), "The wavelet with which the noise is removed.")
    noisy_levels: int = parameter(
        3, whole(1, 6), "The details of the levels up to this one are thresholded."
    )
    deviations: float = parameter(
        5.0,
        Number(0, 100),
        "A coefficient within this many standard deviations of its level's noise becomes zero.",
    )
    baseline: MorphologyBaseline = MorphologyBaseline()


@dataclass(frozen=True)
class KmeansParameters:
    denoising: Denoising = Denoising()
    iterations: int = parameter(
        300,
        whole(0, 10_000),
        "The most rounds of K-means, which stops once it has converged. With 0 the border stays "
        "at the mean slope.",
    )
    join_s: float = parameter(
        0.12, Number(0, 0.5), "Steep samples at most this far apart belong to one region."
    )
    turns: Turns = Turns(turn_search_s=0.085, wave_search_s=0.4)
