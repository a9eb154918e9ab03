"""The parameters of the published methods and their denoisers. Results record them by name.

Wavelets have PyWavelets' names. A wavelet level is one of a signal at 360 Hz.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class WaveletBaseline:
    #: The wavelet of the decimated transform.
    wavelet: str = "db5"
    #: The approximation whose band ends nearest to this frequency is the baseline.
    below_hz: float = 0.7


@dataclass(frozen=True)
class WaveletThreshold:
    #: The wavelet of the decimated transform.
    wavelet: str = "sym4"
    #: The details above this frequency are shrunk.
    above_hz: float = 22.5
    #: A coefficient within this many standard deviations of the local noise becomes zero.
    deviations: float = 2.5


@dataclass(frozen=True)
class MorphologyBaseline:
    #: The width of the opening, which takes the peaks out of the baseline.
    opening_s: float = 0.2
    #: The width of the closing after it, which takes out the valleys.
    closing_s: float = 0.3


@dataclass(frozen=True)
class WaveletMorphology:
    #: The first step, which removes noise.
    threshold: WaveletThreshold = WaveletThreshold()
    #: The second step, which removes the baseline.
    baseline: MorphologyBaseline = MorphologyBaseline()


@dataclass(frozen=True)
class Decision:
    """The timing rules by which candidates become beats."""

    #: No two beats are closer than this.
    refractory_s: float = 0.2
    #: A candidate at most this long before another may be its P wave.
    p_wave_s: float = 0.3
    #: It is taken for one unless its size is above this share of the later candidate's.
    p_wave_ratio: float = 0.8
    #: A candidate less than this long after a beat may be its T wave.
    t_wave_s: float = 0.36
    #: It is taken for one if its size is below this share of the beat's.
    t_wave_ratio: float = 0.6
    #: Search back begins when this many mean RR intervals have passed without a beat.
    overdue_rr: float = 1.66
    #: Search back never goes below this share of the threshold.
    floor: float = 0.5


@dataclass(frozen=True)
class ModulusThreshold:
    """Thresholds on the modulus maxima of two scales, each of which has a running level."""

    #: The threshold as a share of the level, on the coarser and on the finer scale.
    shares: tuple[float, float] = (0.3, 0.3)
    #: The weight of each new beat in the level.
    adaptation: float = 0.25
    #: A beat above this many times the level leaves the level as it is.
    outlier: float = 2.0
    #: The timing rules.
    decision: Decision = Decision()


@dataclass(frozen=True)
class MexhatParameters:
    #: The standard deviation of the wavelet at each scale, from coarse to fine. The first two
    #: scales find the beats, and the others only locate R.
    widths_s: tuple[float, ...] = (0.024, 0.012, 0.006, 0.003)
    #: The thresholds on the first two scales.
    threshold: ModulusThreshold = ModulusThreshold()
    #: R moves to the extreme of the original samples within this distance.
    snap_s: float = 0.003


@dataclass(frozen=True)
class MorphParameters:
    #: The width of the flat element of the peak-valley extraction; a little more than a QRS.
    element_s: float = 0.14
    #: The coarser and the finer level of the Marr transform.
    levels: tuple[int, int] = (4, 3)
    #: A maximum on the finer level belongs to one on the coarser within this distance.
    chain_s: float = 0.03
    #: The thresholds on the two levels.
    threshold: ModulusThreshold = ModulusThreshold(
        shares=(0.4, 0.2), decision=Decision(t_wave_ratio=0.5, overdue_rr=1.5, floor=0.6)
    )
    #: R moves to the extreme of the original samples within this distance.
    snap_s: float = 0.006


@dataclass(frozen=True)
class TeagerParameters:
    #: The pass band of the Remez filter.
    band_hz: tuple[float, float] = (6.0, 22.0)
    #: The first difference is scaled so that a usual QRS reaches this value, because the
    #: Teager-Kaiser weights depend on the unit.
    usual_slope: float = 20.0
    #: The weight of the total variation against the squared error: the paper's lambda.
    smoothing: float = 0.003
    #: The sweeps of the total-variation solver.
    iterations: int = 80
    #: The factor c in the logarithmic energy, ln(1 + c y^2 / mean(y^2)).
    compression: float = 5.0
    #: The length of the moving average, which is applied twice.
    average_s: float = 0.208
    #: The threshold lies this share of the way from the noise level to the signal level.
    share: float = 0.25
    #: In irregular rhythm the threshold is multiplied by this.
    irregular_share: float = 0.5
    #: The weight of each new peak in its level; twice this for a beat that search back found.
    adaptation: float = 0.125
    #: The timing rules.
    decision: Decision = Decision()
    #: R is the extreme of the band-passed signal within this distance of the envelope's peak.
    search_s: float = 0.089
    #: R then moves to the extreme of the original samples within this distance.
    snap_s: float = 0.014


@dataclass(frozen=True)
class DwtParameters:
    #: The removal of the baseline, which comes first.
    baseline: WaveletBaseline = WaveletBaseline()
    #: The wavelet of the undecimated transform in which beats are sought.
    wavelet: str = "sym4"
    #: The level of that transform.
    level: int = 4
    #: The maximum and the minimum of a pair lie within this distance of the larger of them.
    pair_s: float = 0.067
    #: The length of signal from which each threshold is learnt.
    learning_s: float = 3.0
    #: How many of its largest maxima, and of its lowest minima, are averaged.
    extremes: int = 10
    #: The threshold, as a share of the distance between those two means.
    share: float = 0.45
    #: The threshold's floor, as a share of the usual height of a pair.
    least_share: float = 0.25
    #: Of two beats closer than this many mean RR intervals, the smaller is dropped.
    close_rr: float = 0.4
    #: The timing rules.
    decision: Decision = Decision(overdue_rr=1.6)
    #: R may lie this far outside its pair, and moves as far to the original samples' extreme.
    snap_s: float = 0.014
    #: The first turn of the signal is sought this far before R.
    q_search_s: float = 0.02
    #: And this far after R.
    s_search_s: float = 0.03
    #: The chord from R ends this far beyond the turn. Q or S is the point farthest from it.
    step_out_s: float = 0.028
    #: A bound of the QRS is the point nearest to the baseline within this distance beyond Q or S.
    bound_search_s: float = 0.03


@dataclass(frozen=True)
class KmeansParameters:
    #: The denoising, which comes first.
    denoising: WaveletMorphology = WaveletMorphology()
    #: The length over which the slope is taken.
    slope_s: float = 0.028
    #: The length of signal whose slopes are clustered together.
    window_s: float = 7.1
    #: The rounds of K-means.
    iterations: int = 6
    #: R is the largest peak in a region of this width around the steepest slope.
    region_s: float = 0.133
    #: The timing rules.
    decision: Decision = Decision()
    #: R moves to the extreme of the original samples within this distance.
    snap_s: float = 0.014
    #: Q and S lie at most this far from R, and the bounds of the QRS as far from them.
    turn_search_s: float = 0.06
    #: The level of the wavelet approximation in which P and T are sought.
    approximation_level: int = 4
    #: The onset of P and the offset of T lie at most this far from their peaks.
    wave_search_s: float = 0.16
