"""The parameters of ventricular fibrillation and standstill. Results record them by name."""

from dataclasses import dataclass

from jaxecg.methods.common.schema import PROBABILITY, Number, parameter


@dataclass(frozen=True)
class ArrestParameters:
    vf_threshold: float = parameter(
        0.4, PROBABILITY, "The ventricles fibrillate where the probability of that is above this."
    )
    shortest_vf_s: float = parameter(2.0, Number(0.5, 3), "A shorter fibrillation is no episode.")
    brief_vf_s: float = parameter(4.5, Number(0.5, 5), "One that is shorter must be clear.")
    clear_vf: float = parameter(
        0.8, PROBABILITY, "It is clear if its probability rises above this somewhere."
    )
    still_threshold: float = parameter(
        0.5, PROBABILITY, "They stand still where the probability of that is above this."
    )
    doubtful_pause: float = parameter(
        0.25,
        PROBABILITY,
        "Below this probability of standstill, a stretch without beats is unusable.",
    )
    long_rr_s: float = parameter(
        1.8, Number(1.7, 2), "Signal is examined if it is unusable, or has no beat for so long."
    )
    fast_rr_s: float = parameter(
        0.42, Number(0.2, 0.6), "It also is if three intervals in a row are about this short."
    )
    sure_beat: float = parameter(
        0.9, PROBABILITY, "It also is if two beats within three seconds have less confidence."
    )
