"""The parameters of `fusion`. Results record them by name."""

from dataclasses import dataclass

from jaxecg.methods.common.schema import (
    CONTEXT,
    PROBABILITY,
    SHARE,
    SLOTS,
    Number,
    Several,
    parameter,
    retired,
    trained,
)


@dataclass(frozen=True)
class FusionParameters:
    low_pass_hz: float = trained(
        34.0, "The edge of the low-pass filter before the signal is decimated to 90 Hz."
    )
    marr_widths_s: tuple[float, ...] = trained(
        (0.013, 0.026), "The standard deviations of the Marr filters for narrow and wide complexes."
    )
    merge_s: float = trained(
        0.1, "Of two candidates closer than this, only the one with more energy can be a beat."
    )
    shape_s: float = trained(
        0.267, "The length of signal around a candidate that the narrow network sees."
    )
    refractory_s: float = parameter(
        0.2, Number(0.18, 0.5, SLOTS), "Of two beats closer than this, the more probable one stays."
    )
    threshold: float = parameter(
        0.5, PROBABILITY, "A candidate is a beat if its probability is above this."
    )
    doubtful: tuple[float, float] = parameter(
        (0.035, 0.9),
        Several(Number(0.001, 0.999), "ascending"),
        "The wide network scores a candidate if the narrow one's probability lies between these.",
    )
    astray: float = parameter(
        0.06,
        PROBABILITY,
        "It also does if the candidate lies beside the QRS, and not on it, with this probability.",
    )
    rival_height: float = parameter(
        0.5, SHARE, "A second deflection of this share of the first one's height may be marked too."
    )
    pause_size: float = parameter(
        0.4, SHARE, "In a pause nothing is larger than this share of the beats around it."
    )
    dwarfed_size: float = parameter(
        0.2,
        Number(0.01, 1),
        "A beat below this share of those on both sides of it is in doubt. Below a third of that "
        "it is not marked.",
    )
    doubtful_if_crowded: float = retired(0.2, PROBABILITY)
    crowded_s: float = retired(1.07, Number(0.36, 2, CONTEXT))
    settled: float = retired(0.92, Number(0.5, 0.999))
    news: float = retired(0.3, Number(0, 24))
