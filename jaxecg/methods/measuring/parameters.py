"""The parameters of the median beat and its measurement. Results record them by name."""

from dataclasses import dataclass

from jaxecg.methods.common.schema import SHARE, Number, parameter, whole

#: A median beat has so many slots, and its R lies so many after its start: 1.42 s and 0.62 s.
BEAT_SLOTS, R_SLOTS = 8, 3.5
#: The first of them serves only to find a P wave with a long PR. The results hold the others.
REPORTED_SLOTS = 7
#: The most beats in the median of a strip, and the most strips in that of a record.
MOST_BEATS = 16
#: What a lead of a median beat is. The first two are measured, and the others are left out.
LEAD_STATUSES = (
    "ok", "derived", "flat", "noisy", "underivable", "clipped", "copied", "misscaled",
    "inconsistent",
)  # fmt: skip
OK, DERIVED, FLAT, NOISY, UNDERIVABLE, CLIPPED, COPIED, MISSCALED, INCONSISTENT = range(9)
#: Which limb electrodes may have been exchanged: none, or two of the arms and the left leg.
EXCHANGES = (None, "LA-RA", "RA-LL", "LA-LL")


@dataclass(frozen=True)
class MeasureParameters:
    premature: float = parameter(
        0.8, SHARE, "A beat is left out if its RR interval is below this share of the usual one."
    )
    other_shape: float = parameter(
        0.1,
        SHARE,
        "A beat is left out if its QRS differs from the dominant one by this share of the energy "
        "of both, beyond what noise explains.",
    )
    noisy_beat: float = parameter(
        2.5,
        Number(1, 100),
        "A beat is left out of a lead if it lies this many times as far from the others as usual.",
    )
    noisy_lead: float = parameter(
        0.06,
        SHARE,
        "A lead is left out if the noise that remains in its median beat exceeds this share of the "
        "height of its QRS. A lead much smaller than the others is allowed about twice as much.",
    )
    least_beats: int = parameter(
        3, whole(2, MOST_BEATS), "Nothing is measured on a median of fewer beats."
    )
    p_threshold: float = parameter(
        0.5, SHARE, "The median beat has a P wave if the probability of one is at least this."
    )
    doubtful_t_s: float = parameter(
        0.03,
        Number(0, 1),
        "T has no end, and the record no QT, if the standard deviation of that end exceeds this.",
    )
    st_after_j_s: float = parameter(
        0.06, Number(0, 0.2), "The second ST level is taken this long after the end of the QRS."
    )
    limb_mismatch: float = parameter(
        0.05,
        SHARE,
        "There are no axes if this share of the limb leads' energy contradicts Einthoven's law.",
    )
    lowest_mv: float = parameter(
        0.02, Number(0, 1000), "A lead is misscaled if its beat is no higher than this."
    )
    highest_mv: float = parameter(
        15.0,
        Number(0, 1e6),
        "A lead is misscaled if its beat is higher than this. All are, if half of them exceed a "
        "third of it.",
    )
    swap_threshold: float = parameter(
        0.9, SHARE, "Two limb electrodes count as exchanged from this probability on."
    )
    chest_swap_threshold: float = parameter(
        0.75, SHARE, "The chest leads count as out of order from this probability on."
    )
