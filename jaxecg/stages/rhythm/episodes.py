"""Episodes of rhythm: runs of beats, and the stretches in which there are none."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.stage import Rows, Work
from jaxecg.methods.labels.classes import S, V
from jaxecg.methods.registry import LABELLER
from jaxecg.stages.detect.beats import unusable_spans
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.detect.variability import nn_statistics
from jaxecg.stages.rhythm.labelling import BeatLabels
from jaxecg.stages.rhythm.runs import FEWEST_INTERVALS, Mask, PerRun, runs_of

EPISODE_KINDS = ("af", "flutter", "paced", "vf", "pause", "v_run", "s_run")


class _Episodes(NamedTuple):
    record: PerRun
    start_s: Float[np.ndarray, " runs"]
    stop_s: Float[np.ndarray, " runs"]
    beats: PerRun


def _between(series: BeatSeries, first: PerRun, last: PerRun) -> _Episodes:
    start_s, stop_s = (series.precise[beat] / series.fs[beat] for beat in (first, last))
    return _Episodes(
        series.rows.starts.searchsorted(first, "right") - 1, start_s, stop_s, last - first + 1
    )


def _joined(*parts: _Episodes) -> _Episodes:
    return _Episodes._make(map(np.concatenate, zip(*parts, strict=True)))


def _paced_runs(paced: Mask, follows: Mask) -> tuple[PerRun, PerRun]:
    """An ectopic beat or two does not end one."""
    params, (first, last) = LABELLER.parameters, runs_of(paced, follows)
    if not len(first):
        return first, last
    cuts = np.flatnonzero(~follows)
    is_cut = cuts.searchsorted(first[1:], "right") > cuts.searchsorted(last[:-1], "right")
    (begins,) = np.append(True, is_cut | (first[1:] - last[:-1] > params.paced_gap + 1)).nonzero()
    is_long = np.maximum.reduceat(last - first + 1, begins) >= params.shortest_run
    return first[begins][is_long], np.maximum.reduceat(last, begins)[is_long]


def _ventricular_fibrillation(work: Work, series: BeatSeries) -> _Episodes:
    if series.fibrillating is None:
        return _between(series, *np.empty((2, 0), int))
    others = series.found._replace(usable=~series.fibrillating)
    spans, record = unusable_spans(others, work.stream.lengths, work.stream.per_slot)
    start_s, stop_s = spans.T / work.signals.fs[record]
    return _Episodes(record, start_s, stop_s, 0 * record)


def _open_pauses(work: Work, series: BeatSeries, shortest_s: float) -> _Episodes:
    """Those that end or begin with the record, with unusable signal or with fibrillation."""
    found, lengths = series.found, work.stream.lengths
    if series.fibrillating is not None:
        found = found._replace(usable=found.usable & ~series.fibrillating)
    spans, owner = unusable_spans(found, lengths, work.stream.per_slot)
    # The stretches between those spans, with all records laid end to end.
    origin = lengths.cumsum() - lengths
    start = np.sort(np.append(origin, spans[:, 1] + origin[owner]))
    stop = np.sort(np.append(origin + lengths, spans[:, 0] + origin[owner]))
    start, stop = start[stop > start], stop[stop > start]
    record = origin.searchsorted(start, "right") - 1
    first, after = (series.r + series.rows.repeat(origin)).searchsorted([start, stop])
    fs, has_beats, precise = work.signals.fs[record], after > first, np.append(series.precise, 0)
    start_s, stop_s = (np.array([start, stop]) - origin[record]) / fs
    first_s, last_s = np.where(has_beats, precise[[first, after - 1]] / fs, stop_s)
    both = _joined(
        _Episodes(record, start_s, first_s, 1 * has_beats),
        _Episodes(record, last_s, stop_s, 1 * has_beats),
    )
    return _Episodes._make(x[both.stop_s - both.start_s >= shortest_s] for x in both)


def find_episodes(work: Work, series: BeatSeries, labels: BeatLabels, time_scale: float) -> Rows:
    """By record, and then by time."""
    follows, params = ~np.isnan(series.rr_ms), LABELLER.parameters

    def runs(chosen: Mask, fewest: int) -> _Episodes:
        first, last = runs_of(chosen, follows)
        is_long = last - first + 1 >= fewest
        return _between(series, first[is_long], last[is_long])

    pause_s = params.pause_s / time_scale
    after_pause = np.flatnonzero(series.rr_ms >= 1000 * pause_s)
    by_kind = {
        "af": runs(labels.fibrillation, 2),
        "flutter": runs(labels.flutter, 2),
        "paced": _between(series, *_paced_runs(labels.paced, follows)),
        "vf": _ventricular_fibrillation(work, series),
        "pause": _joined(
            _between(series, after_pause - 1, after_pause), _open_pauses(work, series, pause_s)
        ),
        "v_run": runs(labels.label == V, params.shortest_run),
        "s_run": runs(labels.label == S, params.shortest_run),
    }
    every = _joined(*(by_kind[kind] for kind in EPISODE_KINDS))
    kind = np.repeat(EPISODE_KINDS, [len(by_kind[kind].record) for kind in EPISODE_KINDS])
    order = np.lexsort((every.start_s, every.record))
    record, start_s, stop_s, beats = (x[order] for x in every)
    columns = {
        "kind": kind[order],
        "start_s": start_s,
        "stop_s": stop_s,
        "beats": beats,
        "heart_rate_bpm": np.where(beats > 1, 60 * (beats - 1) / (stop_s - start_s), np.nan),
    }
    return Rows(columns, np.bincount(record, minlength=len(series.rows.counts)))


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
