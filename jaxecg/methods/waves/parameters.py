"""The parameters of the segmenter. Results record them by name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SegmenterParameters:
    #: A beat has a P wave if the probability of one is at least this.
    p_threshold: float = 0.4
    #: The same for the T wave.
    t_threshold: float = 0.1
    #: A point is the mean of its distribution within this distance of the mode.
    spread_s: float = 0.2
    #: The onset of P is moved earlier by this much. The network follows LUDB's readers, and
    #: QTDB's set it 8 ms before them.
    p_earlier_s: float = 0.004
