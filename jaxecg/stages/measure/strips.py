"""The stretches of about ten seconds from which a record's median beat is made."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stream import Stream
from jaxecg.engine.tiling import TILE_SLOTS
from jaxecg.engine.waveforms import Waveforms
from jaxecg.methods.measuring.parameters import MOST_BEATS
from jaxecg.slots import MARGIN
from jaxecg.stages.detect.series import BeatSeries

#: A strip fills the smallest tile.
_STRIP_SLOTS = TILE_SLOTS[0] - 2 * MARGIN
#: A strip is passed over if its RR intervals fill less than this share of what the fullest's do.
_LEAST_FULL = 0.7


class Strips(NamedTuple):
    """The strips of all records in turn, each record's in the order of time."""

    #: Which strips are whose. A record without usable beats has none.
    rows: Ragged
    waveforms: Waveforms
    #: The usable beats of each strip in turn, counted from its start; and how many each has.
    r: Int[np.ndarray, " beats"]
    beats: Int[np.ndarray, " strips"]
    #: The mean interval in each; NaN if it has none.
    rr_ms: Float[np.ndarray, " strips"]


def choose_strips(stream: Stream, series: BeatSeries) -> Strips:
    """The strips to use.

    A long record gives up to MOST_BEATS, from the half nearest its usual rate.
    """
    beat = np.flatnonzero(series.usable)
    record, length = series.rows.owner[beat], _STRIP_SLOTS * stream.per_slot
    start = series.r[beat] // length[record] * length[record]
    first = np.flatnonzero((np.diff(start, prepend=-1) != 0) | (np.diff(record, prepend=-1) != 0))
    strips = Ragged(np.diff(first, append=len(beat)))
    rr_ms = strips.means(series.rr_ms[beat])
    records = Ragged(np.bincount(record[first], minlength=len(length)))
    chosen = _typical(records, rr_ms, np.nan_to_num(rr_ms * strips.known(series.rr_ms[beat])))

    numbers, at = record[first[chosen]], start[first[chosen]]
    waveforms = stream.waveforms.cut(
        numbers, at, np.minimum(stream.lengths[numbers] - at, length[numbers])
    )
    rows = Ragged(np.bincount(records.owner[chosen], minlength=len(length)))
    r = (series.r[beat] - start)[strips.repeat(chosen)]
    return Strips(rows, waveforms, r, strips.counts[chosen], rr_ms[chosen])


def _typical(
    records: Ragged, rr_ms: Float[np.ndarray, " strips"], filled_ms: Float[np.ndarray, " strips"]
) -> np.ndarray:
    is_full = filled_ms >= _LEAST_FULL * records.repeat(records.maxima(filled_ms))
    rr_ms = np.where(is_full, rr_ms, np.nan)
    distance = np.abs(rr_ms - records.repeat(records.medians(rr_ms)))
    has_many = records.repeat(records.known(rr_ms) > MOST_BEATS)
    is_fit = is_full & ~(has_many & (distance > records.repeat(records.medians(distance))))
    fit = Ragged(np.bincount(records.owner[is_fit], minlength=len(records.counts)))
    place, count = fit.places(), fit.repeat(fit.counts)
    # One in each of MOST_BEATS equal parts.
    is_fit[is_fit] = (place + 1) * MOST_BEATS // count > place * MOST_BEATS // count
    return is_fit
