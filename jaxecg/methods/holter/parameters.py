"""The parameters of the Holter summary, for a human heart."""

from dataclasses import dataclass

from jaxecg.errors import JaxEcgError
from jaxecg.methods.common.schema import PROBABILITY, Number, parameter, whole


@dataclass(frozen=True)
class Thresholds:
    """The thresholds of the Holter summary. Each is an option of a run."""

    pause_s: float = parameter(
        2.0, Number(1, 60), "An interval is a pause from this many seconds on."
    )
    bradycardia_bpm: float = parameter(
        50.0, Number(10, 200), "Bradycardia is a heart rate below this."
    )
    tachycardia_bpm: float = parameter(
        100.0, Number(40, 300), "Tachycardia is a heart rate above this."
    )
    sustained_s: float = parameter(
        15.0, Number(1, 3600), "Bradycardia and tachycardia must last this many seconds."
    )
    pattern_beats: int = parameter(
        3, whole(2, 100), "Bigeminy and trigeminy must hold this many V beats."
    )

    def check(self) -> None:
        if self.bradycardia_bpm > self.tachycardia_bpm:
            raise JaxEcgError(
                f"bradycardia_bpm is {self.bradycardia_bpm:g}, which is above tachycardia_bpm at "
                f"{self.tachycardia_bpm:g}; lower the first, or raise the second"
            )


@dataclass(frozen=True)
class RateParameters:
    intervals: int = parameter(8, whole(1, 100), "A rate is the mean over so many intervals.")
    sure_beat: float = parameter(0.9, PROBABILITY, "A beat with less confidence is in doubt.")
    noise_margin_s: float = parameter(
        5.0, Number(0, 60), "No rate is taken so near to unusable signal or to a beat in doubt."
    )
    lost_beat: float = parameter(
        1.6, Number(1, 3), "Nor over an interval that is so many times both of its neighbours."
    )


@dataclass(frozen=True)
class ShapeParameters:
    most_shapes: int = parameter(10, whole(5, 100), "A record has at most so many shapes.")
    fewest_beats: int = parameter(100, whole(64, 10_000), "A record with fewer beats has none.")
    least_gain: float = parameter(
        0.5,
        Number(0, 100),
        "A further shape must explain so many times a typical beat's energy, in a sample of beats.",
    )
    largest_distance: float = parameter(
        2.0, Number(0.1, 100), "In that sum no beat counts for more, so artefacts claim no shapes."
    )
    rounds: int = parameter(4, whole(1, 100), "The rounds of K-means.")
