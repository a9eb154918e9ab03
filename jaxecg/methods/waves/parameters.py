"""The parameters of the segmenter. Results record them by name."""

from dataclasses import dataclass

from jaxecg.methods.common.schema import SHARE, Number, parameter


@dataclass(frozen=True)
class SegmenterParameters:
    p_threshold: float = parameter(
        0.2,
        SHARE,
        "A beat has a P wave if the probability of one, with its neighbours' votes, is at least "
        "this.",
    )
    t_threshold: float = parameter(
        0.1, SHARE, "A beat has a T wave if the probability of one is at least this."
    )
    spread_s: float = parameter(
        0.2,
        Number(0.01, 1),
        "A point is the mean of its distribution within this distance of the mode.",
    )
    p_doubt_s: float = parameter(
        0.045,
        Number(0, 1),
        "A P wave is not reported if the standard deviation of its onset or end exceeds this.",
    )
    p_earlier_s: float = parameter(
        0.004,
        Number(-0.05, 0.05),
        "The onset of P is moved earlier by this much. The network follows LUDB's readers, and "
        "QTDB's set it 8 ms before them.",
    )
    t_doubt_s: float = parameter(
        0.016,
        Number(0, 1),
        "An end of T with a larger standard deviation moves towards that of the like beats within "
        "2.8 s. With 1, every beat keeps its own, as a study of QT variability needs.",
    )
