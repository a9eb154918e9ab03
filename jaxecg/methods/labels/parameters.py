"""The parameters of the labels and the episodes. Results record them by name."""

from dataclasses import dataclass

from jaxecg.methods.common.schema import PROBABILITY, Number, parameter, whole


@dataclass(frozen=True)
class RhythmParameters:
    af_threshold: float = parameter(
        0.5,
        PROBABILITY,
        "A beat is in fibrillation or flutter if the probability of either is above this.",
    )
    flutter_odds: float = parameter(
        3.0, Number(1, 100), "It is flutter if that is so many times as likely as fibrillation."
    )
    shortest_af_s: float = parameter(
        15.0,
        Number(0, 300),
        "A shorter fibrillation or flutter is no episode, unless it fills most of a short record.",
    )
    pause_s: float = parameter(2.0, Number(1, 10), "No N-N interval is as long as this.")
    shortest_run: int = parameter(
        3, whole(2, 100), "So many V, S or paced beats in a row are a run."
    )
    paced_gap: int = parameter(2, whole(0, 100), "So many other beats do not end a paced rhythm.")
    af_margin: int = parameter(
        16, whole(0, 100), "No N-N interval lies within so many beats of fibrillation or flutter."
    )
    sure_label: float = parameter(
        0.9, PROBABILITY, "An N with less confidence ends no N-N interval if RR jumps at it."
    )
    doubtful_jump: float = parameter(
        1.35, Number(1, 3), "RR jumps where one interval is so many times its neighbour."
    )
    early_jump: float = parameter(
        1.13, Number(1, 3), "A beat is early if the interval before its own is so many times that."
    )
    compensating_jump: float = parameter(
        1.28, Number(1, 3), "At an early beat, RR jumps if the next is so many times its own."
    )
