"""The Holter summary of each hour, and from those that of each record."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import Rows, Work
from jaxecg.methods.holter.parameters import Thresholds
from jaxecg.methods.labels.classes import S, V
from jaxecg.stages.detect.beats import unusable_spans
from jaxecg.stages.detect.variability import nn_statistics
from jaxecg.stages.rhythm.episodes import Episodes, episode_rows, find_episodes
from jaxecg.stages.rhythm.labelling import BeatLabels, Intervals
from jaxecg.stages.rhythm.rates import local_rates
from jaxecg.stages.rhythm.runs import FEWEST_INTERVALS, Mask

Seconds = Float[np.ndarray, " _"]
Numbers = Int[np.ndarray, " _"]

_HOUR_S = 3600.0
#: The kinds of episode that are counted. Each counts in the hour in which it begins.
_COUNTED = (
    *(f"{label}_{name}" for label in "sv" for name in ("single", "couplet", "run")),
    "pause",
)


class _Hours:
    """The hours of all records in turn."""

    def __init__(self, duration_s: Seconds) -> None:
        # A file without an ECG channel has no duration.
        self.rows = Ragged(np.ceil(np.nan_to_num(duration_s) / _HOUR_S))
        self.start_s = self.rows.places() * _HOUR_S
        self.stop_s = np.minimum(self.start_s + _HOUR_S, self.rows.repeat(duration_s))

    def at(self, record: Numbers, time_s: Seconds) -> Numbers:
        place = np.minimum((time_s / _HOUR_S).astype(int), self.rows.counts[record] - 1)
        return self.rows.starts[record] + place

    def count(self, hour: Numbers, weights: Seconds | None = None) -> Any:
        return np.bincount(hour, weights, len(self.start_s))

    def time_in(self, record: Numbers, start_s: Seconds, stop_s: Seconds) -> Seconds:
        """The seconds of each hour that lie in these spans."""
        first = self.at(record, start_s)
        hour, span = ranges(first, self.at(record, stop_s) - first + 1)
        begins = np.maximum(start_s[span], self.start_s[hour])
        seconds = np.minimum(stop_s[span], self.stop_s[hour]) - begins
        return self.count(hour, seconds).astype(float)

    def beats(self, intervals: Intervals) -> Ragged:
        """Which beats lie in which hour."""
        first, spans = self.rows.repeat(intervals.rows.starts[:-1]), intervals.rows.starts
        for k in np.flatnonzero(self.rows.counts > 1).tolist():
            later = slice(self.rows.starts[k] + 1, self.rows.starts[k + 1])
            first[later] += intervals.time_s[spans[k] : spans[k + 1]].searchsorted(
                self.start_s[later]
            )
        return Ragged(np.diff(first, append=spans[-1]))


def _extreme(groups: Ragged, name: str, rates: Seconds, time_s: Seconds) -> dict[str, Seconds]:
    """The "min" or "max" of each group's rates, and the first time that it is reached."""
    bpm = groups.maxima(rates) if name == "max" else -groups.maxima(-rates)
    (reached,) = (rates == groups.repeat(bpm)).nonzero()
    at_s, has_one = np.full(len(bpm), np.nan), ~np.isnan(bpm)
    at_s[has_one] = time_s[reached[reached.searchsorted(groups.starts[:-1][has_one])]]
    return {f"{name}_heart_rate_bpm": bpm, f"{name}_heart_rate_at_s": at_s}


def _counts(
    hours: _Hours, beats: Ragged, labels: BeatLabels, episodes: Mapping[str, Episodes]
) -> dict[str, Numbers]:
    counts = {
        name: np.diff(np.flatnonzero(labels.label == label).searchsorted(beats.starts))
        for name, label in (("s_beats", S), ("v_beats", V))
    }
    return counts | {f"{kind}s": hours.count(hours.at(*episodes[kind][:2])) for kind in _COUNTED}


def _af_share(intervals: Intervals, fibrillation: Mask) -> Seconds:
    rows, rr_ms = intervals.rows, intervals.rr_ms
    share = rows.means(rr_ms * (fibrillation & np.roll(fibrillation, 1))) / rows.means(rr_ms)
    return np.where(rows.known(rr_ms) >= FEWEST_INTERVALS, share, np.nan)


def summary_tables(
    work: Work, labels: BeatLabels, intervals: Intervals, thresholds: Thresholds, time_scale: float
) -> dict[str, Rows]:
    """The rows of the Holter summary, by table.

    A record without beats has nulls for its counts, and so has an hour without any ECG.
    """
    series, (rows, time_s, rr_ms, is_nn, duration_s) = work.findings["detect"].series, intervals
    rates = local_rates(work, series, labels, time_scale)
    episodes, hours = find_episodes(work, labels, rates, thresholds, time_scale), _Hours(duration_s)
    beats = hours.beats(intervals)
    spans, record = unusable_spans(series.detected, work.stream.lengths, work.stream.per_slot)
    lost_s = hours.time_in(record, *spans.T / work.signals.fs[record])
    by_hour = {
        "start_s": hours.start_s,
        "stop_s": hours.stop_s,
        "usable_s": (hours.stop_s - hours.start_s - lost_s).clip(0),
        "af_s": hours.time_in(*episodes["af"][:3]),
        "beats": beats.counts,
        "heart_rate_bpm": 60_000 / beats.means(rr_ms),
    }
    by_record = {
        "af_share": _af_share(intervals, labels.fibrillation),
        "longest_rr_ms": rows.maxima(rr_ms),
        **nn_statistics(rows, rr_ms, is_nn),
    }
    is_seen = (beats.counts > 0) | ((by_hour["usable_s"] > 0) & hours.rows.repeat(rows.counts > 0))
    for name, counts in _counts(hours, beats, labels, episodes).items():
        by_hour[name] = np.where(is_seen, counts, np.nan)
        total = np.bincount(hours.rows.owner, counts, len(duration_s))
        by_record[name] = np.where(rows.counts > 0, total, np.nan)
    for name in ("min", "max"):
        by_hour |= (hourly := _extreme(beats, name, rates.trusted_bpm, time_s))
        by_record |= _extreme(hours.rows, name, *hourly.values())
    return {
        "episodes": episode_rows(episodes, len(duration_s)),
        "hours": Rows(by_hour, hours.rows.counts),
        "records": Rows(by_record),
    }
