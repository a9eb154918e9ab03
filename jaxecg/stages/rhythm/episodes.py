"""Episodes of rhythm: fibrillation, pauses, and runs of ectopic beats."""

from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import Rows
from jaxecg.methods.labels.classes import S, V
from jaxecg.methods.registry import LABELLER
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.detect.variability import nn_statistics

Mask = Bool[np.ndarray, " beats"]
PerRun = Int[np.ndarray, " runs"]

EPISODE_KINDS = ("af", "pause", "v_run", "s_run")
#: Fewer intervals say nothing of a rhythm.
FEWEST_INTERVALS = 5


def runs_of(chosen: Mask, follows: Mask) -> tuple[PerRun, PerRun]:
    """The first and the last beat of each run. A beat joins the one before only if it `follows`."""
    joins = chosen & np.roll(chosen, 1) & follows
    return np.flatnonzero(chosen & ~joins), np.flatnonzero(chosen & ~np.roll(joins, -1))


def sustained_fibrillation(series: BeatSeries, likely: Mask, shortest_s: float) -> Mask:
    """The usable beats of those runs that last long enough, or hold most of their record's beats.

    Here a run goes on through unusable signal, so that noise does not cut an episode to nothing.
    """
    usable = np.flatnonzero(series.usable)
    record = series.rows.owner[usable]
    first, last = runs_of(likely[usable], np.diff(record, prepend=-1) == 0)
    beats, begins, ends = last - first + 1, usable[first], usable[last]
    seconds = (series.precise[ends] - series.precise[begins]) / series.fs[begins]
    in_record = np.diff(usable.searchsorted(series.rows.starts))[record[first]]
    kept = (beats > FEWEST_INTERVALS) & ((seconds >= shortest_s) | (2 * beats > in_record))
    sustained = np.zeros(len(likely), bool)
    sustained[usable[ranges(first[kept], beats[kept])[0]]] = True
    return sustained


def near_fibrillation(rows: Ragged, fibrillation: Mask, margin: int) -> Mask:
    """The beats in fibrillation, and those of the same record within `margin` beats of it."""
    if not fibrillation.any():
        return fibrillation
    first, last = runs_of(fibrillation, np.diff(rows.owner, prepend=-1) == 0)
    record, starts = rows.owner[first], rows.starts
    first = np.maximum(first - margin, starts[record])
    stop = np.minimum(last + 1 + margin, starts[record + 1])
    near = np.zeros(len(fibrillation), bool)
    near[ranges(first, stop - first)[0]] = True
    return near


def fibrillation_spans(
    series: BeatSeries, fibrillation: Mask
) -> list[Float[np.ndarray, "spans 2"]]:
    """The start and stop of each record's episodes, in seconds."""
    bounds = np.stack(runs_of(fibrillation, ~np.isnan(series.rr_ms)), axis=1)
    seconds = series.precise[bounds] / series.fs[bounds]
    return [seconds[a:b] for a, b in pairwise(bounds[:, 0].searchsorted(series.rows.starts))]


def find_episodes(
    series: BeatSeries, label: Int[np.ndarray, " beats"], fibrillation: Mask, time_scale: float
) -> Rows:
    """By record, and then by time."""
    follows, params = ~np.isnan(series.rr_ms), LABELLER.parameters

    def runs(chosen: Mask, fewest: int) -> tuple[PerRun, PerRun]:
        first, last = runs_of(chosen, follows)
        is_long = last - first + 1 >= fewest
        return first[is_long], last[is_long]

    after_pause = np.flatnonzero(series.rr_ms >= 1000 * params.pause_s / time_scale)
    bounds = {
        "af": runs(fibrillation, 2),
        "pause": (after_pause - 1, after_pause),
        "v_run": runs(label == V, params.shortest_run),
        "s_run": runs(label == S, params.shortest_run),
    }
    first, last = (np.concatenate([bounds[kind][k] for kind in EPISODE_KINDS]) for k in (0, 1))
    kind = np.repeat(EPISODE_KINDS, [len(bounds[kind][0]) for kind in EPISODE_KINDS])
    order = np.argsort(first, kind="stable")
    first, last, kind = first[order], last[order], kind[order]
    start_s, stop_s = (series.precise[beat] / series.fs[beat] for beat in (first, last))
    columns = {
        "kind": kind,
        "start_s": start_s,
        "stop_s": stop_s,
        "beats": last - first + 1,
        "heart_rate_bpm": 60 * (last - first) / (stop_s - start_s),
    }
    return Rows(columns, np.diff(first.searchsorted(series.rows.starts)))


def rhythm_summary(
    series: BeatSeries, label: Int[np.ndarray, " beats"], fibrillation: Mask, is_nn: Mask
) -> Rows:
    """A record without beats has nulls, not zeros."""
    rows, rr_ms = series.rows, series.rr_ms

    def count(chosen: Mask) -> Float[np.ndarray, " records"]:
        found = np.diff(np.flatnonzero(chosen).searchsorted(rows.starts))
        return np.where(rows.counts > 0, found, np.nan)

    share = rows.means(rr_ms * (fibrillation & np.roll(fibrillation, 1))) / rows.means(rr_ms)
    columns = {
        "s_beats": count(label == S),
        "v_beats": count(label == V),
        "af_share": np.where(rows.known(rr_ms) >= FEWEST_INTERVALS, share, np.nan),
        "longest_rr_ms": rows.maxima(rr_ms),
    }
    return Rows(columns | nn_statistics(series.rows, series.rr_ms, is_nn))
