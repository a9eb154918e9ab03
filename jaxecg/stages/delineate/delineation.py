"""The wave columns of records: each lead's own, and the global ones that follow from them.

There are two orders of rows. The global columns have a row for each beat, as a `BeatSeries` has.
The leads' columns have a row for each beat in each lead: by record, then lead, then beat. For a
record A of two leads and two beats, and a record B of one lead and one beat:

    the global rows     A0  A1  B0

    the leads' rows     0   1   2   3   4
    their lead          0   0   1   1   0
    their beat          A0  A1  A0  A1  B0
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import Work
from jaxecg.engine.stream import Stream
from jaxecg.methods.choice import MethodLike
from jaxecg.stages.delineate.columns import AMPLITUDES, WAVE_MEDIANS, WAVE_POINTS
from jaxecg.stages.delineate.consensus import global_points
from jaxecg.stages.delineate.intervals import wave_intervals
from jaxecg.stages.delineate.waves import LeadWaves, find_waves
from jaxecg.stages.detect.detection import beats_in_each_lead
from jaxecg.stages.detect.series import BeatSeries

#: If half of a record's PR intervals lie farther than this from their median, the atria and the
#: ventricles beat apart, and no PR describes them.
_STRAY_PR_MS = 45


class Delineation(NamedTuple):
    #: The global columns of `WAVES`.
    beats: dict[str, np.ndarray]
    #: The leads' own columns of `BEAT` and `WAVES`.
    leads: dict[str, np.ndarray]
    #: Which rows of `leads` belong to each lead of each record in turn.
    lead_rows: Ragged


def delineate_series(work: Work, series: BeatSeries, method: MethodLike) -> Delineation:
    signals, stream = work.signals, work.stream
    leads = Ragged(stream.leads)
    lead_rows = Ragged(leads.repeat(series.rows.counts))

    points, amplitudes = find_waves(stream, series.r, series.rows.counts, method)
    millivolts = lead_rows.repeat(signals.by_lead(lambda signal: signal.millivolts))
    waves = LeadWaves(points, amplitudes * millivolts[:, None])
    if len(leads.owner) == len(signals):
        columns = _wave_columns(waves, series, slice(None))
        return Delineation(columns, series.columns() | columns, lead_rows)

    # For each row: its record, its lead's number in that record, and its beat in the series.
    record = leads.owner[lead_rows.owner]
    lead = leads.places()[lead_rows.owner]
    beat = series.rows.starts[record] + lead_rows.places()

    # The inverse, as a table of beats and leads. It is 0 for a lead that a record does not have.
    row_of = np.zeros((len(series.r), leads.counts.max()), int)
    row_of[beat, lead] = np.arange(len(beat))
    per_slot = series.rows.repeat(stream.per_slot)
    usable = _usable_alone(stream, lead_rows, (series.r // per_slot)[beat], method)
    is_used = _leads_to_use(usable, beat, lead, row_of.shape)
    for values in waves:
        values[~is_used[beat, lead]] = np.nan

    in_first_lead = row_of[np.arange(len(row_of)), is_used.argmax(axis=1)]
    combined = LeadWaves(
        global_points(waves.points, row_of, is_used, per_slot), waves.amplitudes[in_first_lead]
    )
    own_beats = {name: column[beat] for name, column in series.columns().items()}
    return Delineation(
        _wave_columns(combined, series, slice(None)),
        own_beats | _wave_columns(waves, series, beat),
        lead_rows,
    )


def wave_medians(
    beats: Mapping[str, np.ndarray], series: BeatSeries, time_scale: float
) -> dict[str, np.ndarray]:
    """The columns of `WAVE_MEDIANS`. Those of P need it in most of the usable beats."""
    rows = series.rows
    usable = {name: np.where(series.usable, beats[name], np.nan) for name in WAVE_MEDIANS}
    medians = {name: rows.medians(x) for name, x in usable.items()}
    has_p = 2 * rows.known(usable["pr_ms"]) > np.bincount(
        rows.owner, series.usable, len(rows.counts)
    )
    stray_ms = rows.medians(np.abs(usable["pr_ms"] - rows.repeat(medians["pr_ms"])))
    medians["p_mv"][~has_p] = np.nan
    medians["pr_ms"][~has_p | (stray_ms * time_scale > _STRAY_PR_MS)] = np.nan
    return medians


def _wave_columns(
    waves: LeadWaves, series: BeatSeries, beat: Int[np.ndarray, " rows"] | slice
) -> dict[str, np.ndarray]:
    """The columns of the waves.

    `beat` is the beat of the series that each row of `waves` describes.
    """
    points = dict(zip(WAVE_POINTS, waves.points.T, strict=True))
    amplitudes = dict(zip(AMPLITUDES, waves.amplitudes.T, strict=True))
    return points | wave_intervals(points, series.rr_ms[beat], series.fs[beat]) | amplitudes


def _usable_alone(
    stream: Stream, lead_rows: Ragged, slot: Int[np.ndarray, " rows"], method: MethodLike
) -> Bool[np.ndarray, " rows"]:
    """Whether each lead, taken alone, is usable at each beat. An only lead is not asked."""
    alone = beats_in_each_lead(stream, method)
    slots = alone.slots
    at = np.where(lead_rows.repeat(slots) > 0, lead_rows.repeat(slots.cumsum() - slots) + slot, -1)
    return np.append(alone.usable, True)[at]


def _leads_to_use(
    usable: Bool[np.ndarray, " rows"],
    beat: Int[np.ndarray, " rows"],
    lead: Int[np.ndarray, " rows"],
    shape: tuple[int, ...],
) -> Bool[np.ndarray, "beats leads"]:
    """For each beat the usable leads, or all of its record's leads if none is usable."""
    exists, is_usable = np.zeros((2, *shape), bool)
    exists[beat, lead], is_usable[beat, lead] = True, usable
    return np.where(is_usable.any(axis=1, keepdims=True), is_usable, exists)
