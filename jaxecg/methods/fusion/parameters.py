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
    doubtful: tuple[float, float] = (0.025, 0.95)
    #: Four seconds in which the scorer gives no candidate this probability hold no beat.
    likely: float = 0.6
    #: R moves to the extreme of the original samples within this distance.
    snap_s: float = 0.003
