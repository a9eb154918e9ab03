"""Each record's heart rate, and its variability over the normal-to-normal intervals.

A beat is normal unless its timing or its shape is odd. docs/python.md gives the rule in words.
"""

import numpy as np
from jaxtyping import Bool, Float

from jaxecg.analysis.series import BeatSeries, joined

PerBeat = Float[np.ndarray, " beats"]
PerRecord = Float[np.ndarray, " records"]

#: The usual interval at a beat is the mean over this many beats on either side.
_USUAL_REACH = 10
#: As shares of it: an interval below the first is premature in any case, and one above the second
#: is a pause or has lost a beat.
_SHORT, _LONG = 0.75, 1.8
#: A shortening is sudden from this many times the record's mean change between intervals on, and
#: never below the share of the usual interval that follows.
_SUDDEN, _LEAST_SUDDEN = 5.0, 0.09
#: In that mean no change counts for more than this share, so that ectopic beats hardly raise it.
_LARGEST_CHANGE = 0.04
#: A shape is odd below this share of the record's mean likeness.
_LEAST_LIKENESS = 0.35
#: A figure needs this many intervals or differences, and this share of all intervals.
_FEWEST, _LEAST_SHARE = 3, 0.2


def rr_statistics(series: BeatSeries) -> dict[str, PerRecord]:
    """A record's first RR is NaN, so no successive difference spans two records."""
    rows, nn = series.rows, np.where(is_normal_to_normal(series), series.rr_ms, np.nan)
    fewest = np.maximum(_LEAST_SHARE * rows.known(series.rr_ms), _FEWEST)

    def root_mean_square(x: PerBeat, ddof: int) -> PerRecord:
        return np.where(rows.known(x) >= fewest, np.sqrt(rows.means(x**2, ddof)), np.nan)

    return {
        "heart_rate_bpm": 60_000 / rows.means(series.rr_ms),
        "sdnn_ms": root_mean_square(nn - rows.repeat(rows.means(nn)), ddof=1),
        "rmssd_ms": root_mean_square(np.diff(nn, prepend=np.nan), ddof=0),
    }


def is_normal_to_normal(series: BeatSeries) -> Bool[np.ndarray, " beats"]:
    """For the interval that ends at each beat."""
    rows, rr = series.rows, series.rr_ms

    def is_odd(field: str) -> Bool[np.ndarray, " beats"]:
        likeness = joined(series.records, field)
        return likeness < _LEAST_LIKENESS * rows.repeat(rows.means(likeness))

    usual = rows.running_means(rr, _USUAL_REACH)
    share, change = rr / usual, np.diff(rr, prepend=np.nan) / usual
    scatter = rows.repeat(rows.means(np.minimum(np.abs(change), _LARGEST_CHANGE)))
    sudden = np.maximum(_SUDDEN * scatter, _LEAST_SUDDEN)
    premature = (share < _SHORT) | ((change < -sudden) & (share < 1 - sudden))
    normal = ~premature & ~is_odd("like_most")
    return normal & np.roll(normal, 1) & ~is_odd("like_last") & (share < _LONG)
