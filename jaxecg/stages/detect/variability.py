"""Which intervals are normal-to-normal, and each record's variability over them.

Without labels, the usual interval is the mean over ten beats on either side, and these are left
out:

- A very early beat. Its interval is below 75% of the usual one.
- A slightly early beat. Its interval is 9% shorter than both the usual one and the one before it.
  In a variable rhythm, that margin grows to five times the mean change between intervals, but to no
  more than 20%.
- A beat of another shape. Its QRS resembles those of the four beats on either side less than 35% as
  well as is usual in the record. Resemblance combines correlation and size.
- An interval between unlike beats. The same rule, for the resemblance of a beat to the one before
  it.
- A pause or a lost beat. The interval is at least 1.8 times the usual one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.engine.ragged import Ragged, portions
from jaxecg.stages.detect.series import BeatSeries

PerBeat = Float[np.ndarray, " beats"]
Mask = Bool[np.ndarray, " beats"]
#: On the host or on a device.
AnyPerBeat = Float[np.ndarray | Array, " beats"]
AnyMask = Bool[np.ndarray | Array, " beats"]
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
#: Between normal beats, an interval has lost a beat from this many times its longer neighbour on.
_LOST_BEAT = 1.9
#: From this many times the usual one on, it is no single cycle of the sinus node.
_LONGEST_CYCLE = 1.5
#: A figure needs this many intervals or differences, and this share of all intervals.
_FEWEST, _LEAST_SHARE = 3, 0.2
#: So many beats stay in a core's cache through all steps.
_IN_CACHE = 1 << 14


def unlabelled_statistics(series: BeatSeries) -> dict[str, PerRecord]:
    """`nn_statistics` for beats without labels."""
    parts, detected = [], series.detected
    for rows, portion in portions(series.rows.counts, _IN_CACHE):
        is_nn = is_normal_to_normal(
            rows, series.rr_ms[portion], detected.like_last[portion], detected.like_most[portion]
        )
        parts.append(nn_statistics(rows, series.rr_ms[portion], is_nn))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def nn_statistics(rows: Ragged, rr_ms: PerBeat, is_nn: Mask) -> dict[str, PerRecord]:
    """SDNN and RMSSD of each record.

    A record's first RR is NaN, so no successive difference spans two records.
    """
    nn = np.where(is_nn, rr_ms, np.nan)
    fewest = np.maximum(_LEAST_SHARE * rows.known(rr_ms), _FEWEST)

    def root_mean_square(x: PerBeat, ddof: int) -> PerRecord:
        return np.where(rows.known(x) >= fewest, np.sqrt(rows.means(x**2, ddof)), np.nan)

    return {
        "sdnn_ms": root_mean_square(nn - rows.repeat(rows.means(nn)), ddof=1),
        "rmssd_ms": root_mean_square(np.diff(nn, prepend=np.nan), ddof=0),
    }


def is_normal_to_normal(
    rows: Ragged, rr_ms: PerBeat, like_last: PerBeat, like_most: PerBeat
) -> Mask:
    """Whether the interval that ends at each beat is normal-to-normal, without labels."""

    def is_odd(likeness: PerBeat) -> Mask:
        return likeness < _LEAST_LIKENESS * rows.repeat(rows.means(likeness))

    return on_time(rows, rr_ms, ~is_odd(like_most)) & ~is_odd(like_last)


def on_time(rows: Ragged, rr: PerBeat, may_be_normal: Mask | bool = True) -> Mask:
    """The intervals that are not too long, between beats that are not premature."""
    usual = rows.running_means(rr, _USUAL_REACH)
    share, change = rr / usual, np.diff(rr, prepend=np.nan) / usual
    scatter = rows.repeat(rows.means(np.minimum(np.abs(change), _LARGEST_CHANGE)))
    sudden = np.maximum(_SUDDEN * scatter, _LEAST_SUDDEN)
    premature = (share < _SHORT) | ((change < -sudden) & (share < 1 - sudden))
    normal = ~premature & may_be_normal
    return normal & np.roll(normal, 1) & (share < _LONG)


def between_normal_beats(rr_ms: AnyPerBeat, normal: AnyMask, pause_ms: float) -> Any:
    """The intervals between two normal beats that are no pause, and have lost no beat."""
    xp = rr_ms.__array_namespace__()
    is_nn = normal & xp.roll(normal, 1) & (rr_ms < pause_ms)
    nn_ms = xp.where(is_nn, rr_ms, np.nan)
    return is_nn & ~(nn_ms >= _LOST_BEAT * xp.fmax(xp.roll(nn_ms, 1), xp.roll(nn_ms, -1)))


def sinus_cycles(
    running_means: Callable[..., Any],
    rr_ms: AnyPerBeat,
    is_nn: AnyMask,
    longest: float = _LONGEST_CYCLE,
) -> Any:
    """The N-N intervals but those that hide a blocked beat, of which one would swamp a spectrum."""
    # Long intervals hardly raise a harmonic mean.
    rate = running_means(rr_ms.__array_namespace__().where(is_nn, 1 / rr_ms, np.nan), _USUAL_REACH)
    return is_nn & (rr_ms * rate < longest)
