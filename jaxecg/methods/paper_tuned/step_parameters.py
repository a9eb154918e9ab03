"""The parameters of steps that several published methods have, as tuned or as printed.

Wavelets have PyWavelets' names. A wavelet level is one of a signal at 360 Hz.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxecg.errors import JaxEcgError
from jaxecg.methods.common.schema import (
    CONTEXT,
    SHARE,
    SLOTS,
    Number,
    Several,
    Wavelet,
    parameter,
    prefixed,
    whole,
)

if TYPE_CHECKING:
    import numpy as np
    from jaxtyping import Float

PAPER_RATE_HZ = 360
#: The longest wavelet filters that a tile's context serves, for a baseline and for a beat.
_LONGEST_BASELINE_S, _LONGEST_DETAIL_S = 14.0, 5.5


def check_span(wavelet: str, level: int, longest_s: float = _LONGEST_DETAIL_S) -> None:
    import pywt

    span_s = (pywt.Wavelet(wavelet).dec_len - 1) * 2**level / PAPER_RATE_HZ
    if span_s > longest_s:
        raise JaxEcgError(
            f"the wavelet {wavelet} at level {level} spans {span_s:.1f} s, and a tile's context "
            f"serves {longest_s:g} s; choose a shorter wavelet or a finer level"
        )


@dataclass(frozen=True)
class WaveletBaseline:
    wavelet: str = parameter("db5", Wavelet(), "The wavelet with which the baseline is removed.")
    below_hz: float = parameter(
        0.7,
        Number(0.25, 6, CONTEXT),
        "The approximation whose band ends nearest to this frequency is the baseline.",
    )

    @property
    def levels(self) -> int:
        return round(math.log2(PAPER_RATE_HZ / 2 / self.below_hz))

    def check(self) -> None:
        check_span(self.wavelet, self.levels, _LONGEST_BASELINE_S)


@dataclass(frozen=True)
class WaveletThreshold:
    wavelet: str = parameter("sym4", Wavelet(), "The wavelet with which the noise is removed.")
    above_hz: float = parameter(
        22.5, Number(5, 180, CONTEXT), "The details above this frequency are shrunk."
    )
    deviations: float = parameter(
        2.5,
        Number(0, 100),
        "A coefficient within this many standard deviations of the local noise becomes zero.",
    )


@dataclass(frozen=True)
class MorphologyBaseline:
    opening_s: float = parameter(
        0.2, Number(0.02, 2, CONTEXT), "The width of the opening, which levels the peaks."
    )
    closing_s: float = parameter(
        0.3, Number(0.02, 2, CONTEXT), "The width of the closing after it, which fills the valleys."
    )


@dataclass(frozen=True)
class WaveletMorphology:
    threshold: WaveletThreshold = WaveletThreshold()
    baseline: MorphologyBaseline = MorphologyBaseline()


@dataclass(frozen=True)
class Decision:
    """The timing rules by which the tuned methods' candidates become beats."""

    refractory_s: float = parameter(
        0.2, Number(0.18, 0.35, SLOTS), "No two beats are closer than this."
    )
    p_wave_s: float = parameter(
        0.3,
        Number(0, 0.35, SLOTS),
        "A candidate at most this long before another may be its P wave.",
    )
    p_wave_ratio: float = parameter(
        0.8, SHARE, "It is taken for a P wave unless it is above this share of the later candidate."
    )
    t_wave_s: float = parameter(
        0.36, Number(0, 1), "A candidate less than this long after a beat may be its T wave."
    )
    t_wave_ratio: float = parameter(
        0.6, SHARE, "It is taken for a T wave if it is below this share of the beat."
    )
    overdue_rr: float = parameter(
        1.66, Number(1, 3, CONTEXT), "Search back begins when this long has passed without a beat."
    )
    floor: float = parameter(
        0.5, Number(0.05, 1), "Search back never goes below this share of the threshold; 1 is none."
    )


@dataclass(frozen=True)
class Chord:
    """The plane geometry by which Wang et al. (2018) find Q, S and the bounds of the QRS."""

    q_search_s: float = parameter(
        0.02, Number(0.006, 0.08), "The first turn is sought this far before R."
    )
    s_search_s: float = parameter(
        0.03, Number(0.006, 0.08), "The first turn is sought this far after R."
    )
    step_out_s: float = parameter(
        0.028,
        Number(0.003, 0.04),
        "The chord from R ends this far beyond the turn. Q or S is the point farthest from it.",
    )
    bound_search_s: float = parameter(
        0.03,
        Number(0.003, 0.055),
        "A bound of the QRS is the point nearest to the baseline within this far beyond Q or S.",
    )


@dataclass(frozen=True)
class DwtSteps(Chord):
    """The parameters that `dwt` has both as printed and as tuned."""

    baseline: WaveletBaseline = prefixed("baseline_", WaveletBaseline())
    wavelet: str = parameter(
        "sym4", Wavelet(), "The wavelet of the undecimated transform in which beats are sought."
    )
    level: int = parameter(4, whole(1, 6), "The level of that transform.")
    pair_s: float = parameter(
        0.067, Number(0.01, 0.1, SLOTS), "A maximum and a minimum within this distance are a pair."
    )
    learning_s: float = parameter(
        3.0, Number(1, 10, CONTEXT), "The length of signal from which a threshold is learnt."
    )
    extremes: int = parameter(
        10, whole(1, 50), "How many of its largest maxima, and of its lowest minima, are averaged."
    )
    share: float = parameter(
        0.45, Number(0.01, 2), "The threshold, as a share of the distance between those two means."
    )
    close_rr: float = parameter(
        0.4, Number(0, 0.9), "Of two beats closer than this, the smaller is dropped."
    )

    def check(self) -> None:
        check_span(self.wavelet, self.level)


@dataclass(frozen=True)
class TeagerSteps:
    """The parameters that `teager` has both as printed and as tuned."""

    band_hz: tuple[float, float] = parameter(
        (6.0, 22.0), Several(Number(1, 100), "ascending"), "The pass band of the Remez filter."
    )
    transition_hz: float = parameter(
        4.0, Number(1, 20, CONTEXT), "The width of the filter's transition on each side."
    )
    ripple_db: float = parameter(3.0, Number(0.1, 6), "The ripple in its pass band.")
    stop_db: float = parameter(40.0, Number(20, 60), "The attenuation in its stop bands.")
    weight_gain: float = parameter(
        0.01, Number(0, 100), "The factor g in the weights, 1 / (g TK + e). 0 makes them all equal."
    )
    weight_floor: float = parameter(1e-4, Number(1e-8, 100), "The constant e in the weights.")
    smoothing: float = parameter(
        0.003,
        Number(0, 100),
        "The weight of the total variation against the squared error, lambda; 0 leaves it out.",
    )
    iterations: int = parameter(
        80, whole(1, 500, CONTEXT), "The sweeps of the total-variation solver."
    )
    compression: float = parameter(
        5.0, Number(0.01, 1000), "The factor c in the energy, ln(1 + c y^2 / mean(y^2))."
    )
    average_s: float = parameter(
        0.208, Number(0.02, 0.5), "The length of the moving average, which is applied twice."
    )
    share: float = parameter(
        0.25, SHARE, "The threshold lies this share of the way from the noise to the signal level."
    )
    regular_rr: tuple[float, float] = parameter(
        (0.92, 1.16),
        Several(Number(0, 10), "ascending"),
        "The rhythm is irregular after an RR interval outside these limits.",
    )
    irregular_share: float = parameter(
        0.5, Number(0.05, 1), "In irregular rhythm the threshold is multiplied by this."
    )
    adaptation: float = parameter(
        0.125,
        Number(0, 0.5),
        "The weight of each new peak in its level; twice this for a beat that search back found.",
    )

    def taps(self) -> 'Float[np.ndarray, " k"]':
        from jaxecg.dsp.filters import remez_bandpass

        return remez_bandpass(
            PAPER_RATE_HZ, *self.band_hz, self.transition_hz, self.filter_ripple_db, self.stop_db
        )

    @property
    def filter_ripple_db(self) -> float:
        return self.ripple_db

    def check(self) -> None:
        self.taps()


@dataclass(frozen=True)
class Turns:
    """The rules by which Wang et al. (2016) find the waves."""

    turn_search_s: float = parameter(
        0.06,
        Number(0.01, 0.085),
        "Q and S lie at most this far from R, and the bounds of the QRS as far from them.",
    )
    approximation_level: int = parameter(
        4, whole(1, 6), "The level of the wavelet approximation in which P and T are sought."
    )
    wave_search_s: float = parameter(
        0.16,
        Number(0.01, 0.4),
        "The onset of P and the offset of T lie at most this far from their peaks.",
    )


def marr_widths(default: tuple[float, ...]) -> tuple[float, ...]:
    return parameter(
        default,
        Several(Number(0.0025, 0.05, SLOTS), "descending", most=7),
        "The standard deviation of the wavelet at each scale, from coarse to fine. The first two "
        "scales find the beats, and the others only locate R.",
    )


@dataclass(frozen=True)
class MorphSteps:
    """The parameters that `morph` has both as printed and as tuned."""

    element_s: float = parameter(
        0.14,
        Number(0, 1),
        "The width of the flat element of the peak-valley extraction; 0 leaves that step out.",
    )
    levels: tuple[int, int] = parameter(
        (4, 3),
        Several(whole(1, 6), "descending"),
        "The coarser and the finer level of the Marr transform.",
    )
    chain_s: float = parameter(
        0.03,
        Number(0.003, 0.05, SLOTS),
        "A maximum on the finer level belongs to one on the coarser within this distance.",
    )


@dataclass(frozen=True)
class RunningLevels:
    """The thresholds of Ji et al. (2006) on two scales, each of which has a running level."""

    shares: tuple[float, float] = parameter(
        (0.3, 0.3),
        Several(Number(0.01, 1)),
        "The threshold as a share of the level, on the coarser and on the finer scale.",
    )
    adaptation: float = parameter(0.25, SHARE, "The weight of each new beat in the level.")
    outlier: float = parameter(
        2.0, Number(1, 1000), "A beat above this many times the level leaves the level as it is."
    )
