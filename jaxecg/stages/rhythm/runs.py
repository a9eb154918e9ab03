"""Runs of successive beats."""

import numpy as np
from jaxtyping import Bool, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.ragged import Ragged
from jaxecg.stages.detect.series import BeatSeries

Mask = Bool[np.ndarray, " beats"]
PerRun = Int[np.ndarray, " runs"]

#: Fewer intervals say nothing of a rhythm.
FEWEST_INTERVALS = 5


def runs_of(chosen: Mask, follows: Mask) -> tuple[PerRun, PerRun]:
    """The first and the last beat of each run. A beat joins the one before only if it `follows`."""
    joins = chosen & np.roll(chosen, 1) & follows
    return np.flatnonzero(chosen & ~joins), np.flatnonzero(chosen & ~np.roll(joins, -1))


def in_ranges(first: PerRun, counts: PerRun, beats: int) -> Mask:
    mask = np.zeros(beats, bool)
    mask[ranges(first, counts)[0]] = True
    return mask


def sustained(series: BeatSeries, likely: Mask, shortest_s: float) -> Mask:
    """The usable beats of those runs that last long enough, or hold most of their record's beats.

    Here a run goes on through unusable signal, so that noise does not cut an episode to nothing.
    """
    if not likely.any():
        return likely
    usable = np.flatnonzero(series.usable)
    record = series.rows.owner[usable]
    first, last = runs_of(likely[usable], np.diff(record, prepend=-1) == 0)
    beats, begins, ends = last - first + 1, usable[first], usable[last]
    seconds = (series.precise[ends] - series.precise[begins]) / series.fs[begins]
    in_record = np.diff(usable.searchsorted(series.rows.starts))[record[first]]
    kept = (beats > FEWEST_INTERVALS) & ((seconds >= shortest_s) | (2 * beats > in_record))
    return in_ranges(begins[kept], (ends - begins + 1)[kept], len(likely)) & series.usable


def near(rows: Ragged, chosen: Mask, margin: int) -> Mask:
    """These beats, and those of the same record within `margin` beats of one."""
    if not chosen.any():
        return chosen
    first, last = runs_of(chosen, np.diff(rows.owner, prepend=-1) == 0)
    record, starts = rows.owner[first], rows.starts
    first = np.maximum(first - margin, starts[record])
    stop = np.minimum(last + 1 + margin, starts[record + 1])
    return in_ranges(first, stop - first, len(chosen))
