"""The parameters of `fusion`. Results record them by name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FusionParameters:
    """The weights were trained with the first four values, and fit no others."""

    #: The edge of the low-pass filter before the signal is decimated to 90 Hz.
    low_pass_hz: float = 34.0
    #: The standard deviations of the Marr filters: one for narrow and one for wide complexes.
    marr_widths_s: tuple[float, ...] = (0.013, 0.026)
    #: Of two candidates closer than this, only the one with more energy can be a beat.
    merge_s: float = 0.1
    #: The length of signal around a candidate that the scorer sees.
    shape_s: float = 0.267
    #: Of two beats closer than this, the more probable one stays.
    refractory_s: float = 0.2
    #: A candidate is a beat if its probability is above this.
    threshold: float = 0.5
    #: A candidate is reviewed if the scorer's probability lies between these two.
    doubtful: tuple[float, float] = (0.035, 0.9)
    #: Between two sure beats that are at most `crowded_s` apart, it needs this probability.
    doubtful_if_crowded: float = 0.2
    crowded_s: float = 1.07
    #: It is also reviewed if this is the probability that it lies beside the QRS.
    astray: float = 0.25
    #: It is reviewed again while neither a beat nor none has this probability.
    settled: float = 0.92
    #: That also takes news: the last round changed its neighbours' probabilities by this in all.
    news: float = 0.3
    #: A second deflection of this share of the marked one's height could be marked as well.
    rival_height: float = 0.5
    #: In a pause nothing is larger than this share of the beats around it.
    pause_size: float = 0.4
    #: A beat below this share of the size of those on both sides of it is in doubt.
    dwarfed_size: float = 0.2
