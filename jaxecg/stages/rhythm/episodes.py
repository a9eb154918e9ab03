"""Episodes of rhythm: runs of beats, and the stretches in which there are none."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecg.engine.stage import Rows, Work
from jaxecg.io.results.coded import Coded
from jaxecg.methods.holter.parameters import Thresholds
from jaxecg.methods.labels.classes import S, V
from jaxecg.methods.registry import LABELLER
from jaxecg.stages.detect.beats import unusable_spans
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.rhythm.columns import EPISODE_KINDS
from jaxecg.stages.rhythm.labelling import BeatLabels
from jaxecg.stages.rhythm.rates import LocalRates, rate_spells
from jaxecg.stages.rhythm.runs import Mask, PerRun, runs_of

#: Beats on whole samples often meet a threshold exactly, and rounding must not decide then.
_ROUNDING = 1e-9


class Episodes(NamedTuple):
    record: PerRun
    start_s: Float[np.ndarray, " runs"]
    stop_s: Float[np.ndarray, " runs"]
    beats: PerRun


def _between(series: BeatSeries, first: PerRun, last: PerRun) -> Episodes:
    start_s, stop_s = (series.precise[beat] / series.fs[beat] for beat in (first, last))
    return Episodes(
        series.rows.starts.searchsorted(first, "right") - 1, start_s, stop_s, last - first + 1
    )


def _joined(*parts: Episodes) -> Episodes:
    return Episodes._make(map(np.concatenate, zip(*parts, strict=True)))


def _paced_runs(paced: Mask, follows: Mask) -> tuple[PerRun, PerRun]:
    """The runs of paced beats. An ectopic beat or two does not end one."""
    params, (first, last) = LABELLER.parameters, runs_of(paced, follows)
    if not len(first):
        return first, last
    cuts = np.flatnonzero(~follows)
    is_cut = cuts.searchsorted(first[1:], "right") > cuts.searchsorted(last[:-1], "right")
    (begins,) = np.append(True, is_cut | (first[1:] - last[:-1] > params.paced_gap + 1)).nonzero()
    is_long = np.maximum.reduceat(last - first + 1, begins) >= params.shortest_run
    return first[begins][is_long], np.maximum.reduceat(last, begins)[is_long]


def _ventricular_fibrillation(work: Work, series: BeatSeries) -> Episodes:
    if series.fibrillating is None:
        return _between(series, *np.empty((2, 0), int))
    others = series.detected._replace(usable=~series.fibrillating)
    spans, record = unusable_spans(others, work.stream.lengths, work.stream.per_slot)
    start_s, stop_s = spans.T / work.signals.fs[record]
    return Episodes(record, start_s, stop_s, 0 * record)


def _open_pauses(work: Work, series: BeatSeries, shortest_s: float) -> Episodes:
    """The pauses that end or begin with the record, with unusable signal or with fibrillation."""
    detected, lengths = series.detected, work.stream.lengths
    if series.fibrillating is not None:
        detected = detected._replace(usable=detected.usable & ~series.fibrillating)
    spans, owner = unusable_spans(detected, lengths, work.stream.per_slot)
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
        Episodes(record, start_s, first_s, 1 * has_beats),
        Episodes(record, last_s, stop_s, 1 * has_beats),
    )
    return Episodes._make(x[both.stop_s - both.start_s >= shortest_s] for x in both)


def _patterns(series: BeatSeries, singles: PerRun, period: int, fewest: int) -> Episodes:
    """The episodes in which every `period`-th beat is one of `singles`."""
    goes_on = np.diff(singles, prepend=-period - 1) == period
    for back in range(period):
        goes_on &= ~np.isnan(series.rr_ms.take(singles - back, mode="clip"))
    first, last = runs_of(np.ones(len(singles), bool), goes_on)
    is_long = last - first + 1 >= fewest
    return _between(series, singles[first[is_long]], singles[last[is_long]])


def _rate_episodes(
    series: BeatSeries, rates: LocalRates, beyond: np.ufunc, limit_bpm: float, shortest_s: float
) -> Episodes:
    spells = rate_spells(beyond(rates.bpm, limit_bpm), beyond(60_000 / limit_bpm, series.rr_ms))
    episodes = _between(series, *spells)
    seconds = episodes.stop_s - episodes.start_s
    # A doubtful beat or two do not end it, but noise alone must not make one.
    before, through = np.flatnonzero(rates.near_noise).searchsorted([spells[0], spells[1] + 1])
    kept = (seconds >= shortest_s) & (2 * (through - before) < episodes.beats)
    kept &= beyond(60 * (episodes.beats - 1), limit_bpm * seconds)
    return Episodes._make(x[kept] for x in episodes)


def find_episodes(
    work: Work, labels: BeatLabels, rates: LocalRates, thresholds: Thresholds, time_scale: float
) -> dict[str, Episodes]:
    """The episodes by kind.

    Beside the table's kinds are singles and couplets, such as `v_couplet`.
    """
    series = work.findings["detect"].series
    follows, shortest_run = ~np.isnan(series.rr_ms), LABELLER.parameters.shortest_run
    pause_s, sustained_s = thresholds.pause_s / time_scale, thresholds.sustained_s / time_scale
    after_pause = np.flatnonzero(series.rr_ms >= 1000 * pause_s * (1 - _ROUNDING))
    by_kind = {
        "paced": _between(series, *_paced_runs(labels.paced, follows)),
        "vf": _ventricular_fibrillation(work, series),
        "pause": _joined(
            _between(series, after_pause - 1, after_pause), _open_pauses(work, series, pause_s)
        ),
    }
    for kind, chosen in (("af", labels.fibrillation), ("flutter", labels.flutter)):
        first, last = runs_of(chosen, follows)
        by_kind[kind] = _between(series, first[last > first], last[last > first])
    ectopic = {"s": runs_of(labels.label == S, follows), "v": runs_of(labels.label == V, follows)}
    for letter, (first, last) in ectopic.items():
        beats = last - first + 1
        lengths = {"single": beats == 1, "couplet": beats == 2, "run": beats >= shortest_run}
        by_kind |= {
            f"{letter}_{k}": _between(series, first[x], last[x]) for k, x in lengths.items()
        }
    first, last = ectopic["v"]
    for kind, period in (("bigeminy", 2), ("trigeminy", 3)):
        by_kind[kind] = _patterns(series, first[first == last], period, thresholds.pattern_beats)
    for kind, beyond, limit_bpm in (
        ("bradycardia", np.less, thresholds.bradycardia_bpm * (1 - _ROUNDING)),
        ("tachycardia", np.greater, thresholds.tachycardia_bpm * (1 + _ROUNDING)),
    ):
        by_kind[kind] = _rate_episodes(series, rates, beyond, limit_bpm * time_scale, sustained_s)
    return by_kind


def episode_rows(by_kind: Mapping[str, Episodes], records: int) -> Rows:
    """The rows of `episodes`, by record and then by time."""
    every = _joined(*(by_kind[kind] for kind in EPISODE_KINDS))
    counts = [len(by_kind[kind].record) for kind in EPISODE_KINDS]
    order = np.lexsort((every.start_s, every.record))
    record, start_s, stop_s, beats = (x[order] for x in every)
    columns = {
        "kind": Coded(EPISODE_KINDS, np.arange(len(counts), dtype=np.int32).repeat(counts)[order]),
        "start_s": start_s,
        "stop_s": stop_s,
        "beats": beats,
        "heart_rate_bpm": np.where(beats > 1, 60 * (beats - 1) / (stop_s - start_s), np.nan),
    }
    return Rows(columns, np.bincount(record, minlength=records))
