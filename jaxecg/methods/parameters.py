"""One frozen parameter object per method, in seconds and hertz. Results record them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FusionParameters:
    """The scorer's weights belong to the first five values."""

    low_pass_hz: float = 34.0
    marr_widths_s: tuple[float, ...] = (0.013, 0.026)
    merge_s: float = 0.1
    shape_s: float = 0.267
    refractory_s: float = 0.2
    threshold: float = 0.5
    #: A first verdict in this range gets a review.
    doubtful: tuple[float, float] = (0.025, 0.95)
    #: Without one candidate this likely in four seconds, they hold no beat.
    likely: float = 0.6
    snap_s: float = 0.003


@dataclass(frozen=True)
class SegmenterParameters:
    #: How likely a wave must be to count as present.
    p_threshold: float = 0.4
    t_threshold: float = 0.1
    #: A point is the mean of its distribution within this distance of the mode.
    spread_s: float = 0.2
    #: QTDB's readers set the onset of P 8 ms before LUDB's, whom the network follows.
    p_earlier_s: float = 0.004


@dataclass(frozen=True)
class WaveletBaseline:
    wavelet: str = "db5"
    below_hz: float = 0.7


@dataclass(frozen=True)
class WaveletThreshold:
    wavelet: str = "sym4"
    above_hz: float = 22.5
    deviations: float = 2.5


@dataclass(frozen=True)
class MorphologyBaseline:
    opening_s: float = 0.2
    closing_s: float = 0.3


@dataclass(frozen=True)
class WaveletMorphology:
    threshold: WaveletThreshold = WaveletThreshold()
    baseline: MorphologyBaseline = MorphologyBaseline()


@dataclass(frozen=True)
class Decision:
    """The timing rules of the threshold scan."""

    refractory_s: float = 0.2
    #: A candidate this long before one, or after a beat, counts only above that share of it.
    p_wave_s: float = 0.3
    p_wave_ratio: float = 0.8
    t_wave_s: float = 0.36
    t_wave_ratio: float = 0.6
    overdue_rr: float = 1.66
    floor: float = 0.5


@dataclass(frozen=True)
class ModulusThreshold:
    #: Of the running level, on the coarser and the finer scale.
    shares: tuple[float, float] = (0.3, 0.3)
    adaptation: float = 0.25
    outlier: float = 2.0
    decision: Decision = Decision()


@dataclass(frozen=True)
class MexhatParameters:
    #: From coarse to fine; the first two are the characteristic scales.
    widths_s: tuple[float, ...] = (0.024, 0.012, 0.006, 0.003)
    threshold: ModulusThreshold = ModulusThreshold()
    snap_s: float = 0.003


@dataclass(frozen=True)
class MorphParameters:
    element_s: float = 0.14
    #: The scales 2**4 and 2**3 at 360 Hz.
    levels: tuple[int, int] = (4, 3)
    chain_s: float = 0.03
    threshold: ModulusThreshold = ModulusThreshold(
        shares=(0.4, 0.2), decision=Decision(t_wave_ratio=0.5, overdue_rr=1.5, floor=0.6)
    )
    snap_s: float = 0.006


@dataclass(frozen=True)
class TeagerParameters:
    band_hz: tuple[float, float] = (6.0, 22.0)
    #: The steepest step of a usual QRS at 360 Hz, in the unit that the weights see.
    usual_slope: float = 20.0
    #: The paper's lambda.
    smoothing: float = 0.003
    iterations: int = 80
    compression: float = 5.0
    average_s: float = 0.208
    share: float = 0.25
    irregular_share: float = 0.5
    adaptation: float = 0.125
    decision: Decision = Decision()
    search_s: float = 0.089
    snap_s: float = 0.014


@dataclass(frozen=True)
class DwtParameters:
    baseline: WaveletBaseline = WaveletBaseline()
    wavelet: str = "sym4"
    #: The scale 2**4 at 360 Hz.
    level: int = 4
    pair_s: float = 0.067
    learning_s: float = 3.0
    extremes: int = 10
    share: float = 0.45
    #: The threshold's floor, as a share of the usual pair.
    least_share: float = 0.25
    close_rr: float = 0.4
    decision: Decision = Decision(overdue_rr=1.6)
    snap_s: float = 0.014
    q_search_s: float = 0.02
    s_search_s: float = 0.03
    step_out_s: float = 0.028
    bound_search_s: float = 0.03


@dataclass(frozen=True)
class KmeansParameters:
    denoising: WaveletMorphology = WaveletMorphology()
    slope_s: float = 0.028
    window_s: float = 7.1
    iterations: int = 6
    region_s: float = 0.133
    decision: Decision = Decision()
    snap_s: float = 0.014
    turn_search_s: float = 0.06
    approximation_level: int = 4
    wave_search_s: float = 0.16
