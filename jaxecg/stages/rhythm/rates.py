"""The heart rate over a few intervals, where the beats can be trusted.

No extreme is taken within 5 s of unusable signal, of a beat whose `confidence` is below 0.9, or of
a mark that seems to be no beat. Nor is one taken over an interval that is 1.6 times both of its
neighbours and no pause, since that may hide a beat. So a true extreme is sometimes passed over, and
a short or noisy record may have none. Of an episode of bradycardia or tachycardia, most beats must
lie beyond those 5 s.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxecg.engine.stage import Work
from jaxecg.methods.holter.parameters import RateParameters
from jaxecg.methods.labels.classes import Q
from jaxecg.methods.registry import LABELLER
from jaxecg.stages.detect.beats import unusable_spans
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.rhythm.labelling import BeatLabels
from jaxecg.stages.rhythm.runs import Mask, PerRun, in_ranges, runs_of

PerBeat = Float[np.ndarray, " beats"]

_PARAMETERS = RateParameters()
#: A rate stands at the beat that has so many of its intervals before it, and so many after it.
_BEFORE, _AFTER = _PARAMETERS.intervals // 2, (_PARAMETERS.intervals + 1) // 2


def _near_noise(work: Work, series: BeatSeries, labels: BeatLabels, time_scale: float) -> Mask:
    """The beats near noise.

    Noise adds beats and hides them well beyond what is plainly unusable.
    """
    lengths, fs = work.stream.lengths, work.signals.fs
    is_no_beat = (labels.label == Q) & ~labels.paced
    doubtful = np.flatnonzero((series.confidence < _PARAMETERS.sure_beat) | is_no_beat)
    spans, record = unusable_spans(series.detected, lengths, work.stream.per_slot)
    spans = np.concatenate([spans, series.r[doubtful, None].repeat(2, axis=1)])
    record = np.append(record, series.rows.starts.searchsorted(doubtful, "right") - 1)
    margin = (_PARAMETERS.noise_margin_s / time_scale * fs[record, None] * [-1, 1]).astype(int)
    # With the records laid end to end, one search serves all spans.
    origin = lengths.cumsum() - lengths
    spans = (spans + margin).clip(0, lengths[record, None]) + origin[record, None]
    first, stop = (series.r + series.rows.repeat(origin)).searchsorted(spans).T
    is_near = in_ranges(first, stop - first, len(series.r))
    return is_near if series.is_given is None else is_near & ~series.is_given


def _may_hide_a_beat(series: BeatSeries, time_scale: float) -> PerRun:
    """The beats that end an interval which may hide a beat. Pauses have been examined already."""
    rr_ms, longest_ms = series.rr_ms, 1000 * LABELLER.parameters.pause_s / time_scale
    beats = (
        np.flatnonzero(rr_ms[1:-1] >= _PARAMETERS.lost_beat * np.fmax(rr_ms[:-2], rr_ms[2:])) + 1
    )
    beats = beats[rr_ms[beats] < longest_ms]
    return beats if series.is_given is None else beats[~series.is_given[beats]]


class LocalRates(NamedTuple):
    #: Around each beat; NaN unless all those intervals are known.
    bpm: PerBeat
    #: The same, but NaN too unless they can all be trusted.
    trusted_bpm: PerBeat
    near_noise: Mask


def _spanning(chosen: Mask) -> Bool[np.ndarray, " inner"]:
    """Whether the rate of each beat but the outer ones rests on a chosen interval."""
    so_far = chosen.cumsum(dtype=np.int32)
    return so_far[_PARAMETERS.intervals :] != so_far[: -_PARAMETERS.intervals]


def local_rates(
    work: Work, series: BeatSeries, labels: BeatLabels, time_scale: float
) -> LocalRates:
    count, is_near = _PARAMETERS.intervals, _near_noise(work, series, labels, time_scale)
    bpm, trusted_bpm = np.full((2, len(series.r)), np.nan)
    inner, samples = slice(_BEFORE, -_AFTER), series.precise[count:] - series.precise[:-count]
    np.divide(
        60 * count * series.fs[count:],
        samples,
        bpm[inner],
        where=~_spanning(np.isnan(series.rr_ms)),
    )
    is_doubtful = is_near | np.roll(is_near, 1)
    is_doubtful[_may_hide_a_beat(series, time_scale)] = True
    np.copyto(trusted_bpm[inner], bpm[inner], where=~_spanning(is_doubtful))
    return LocalRates(bpm, trusted_bpm, is_near)


def rate_spells(around: Mask, ending: Mask) -> tuple[PerRun, PerRun]:
    """The first and last beat of each spell in which the rate is beyond a threshold.

    That holds for the local rate at the beats of `around`, and for the intervals of `ending`. A
    spell takes in the intervals of such rates, from the first that is itself beyond to the last.
    """
    first, last = runs_of(around, around)
    first, last = first - _BEFORE + 1, last + _AFTER
    (begins,) = (first > np.append(-2, last[:-1]) + 1).nonzero()
    first, last = first[begins], np.append(last[begins[1:] - 1], last[-1:])
    beyond = np.flatnonzero(ending) if len(first) else first
    low, high = beyond.searchsorted(first), beyond.searchsorted(last, "right")
    # One pause is no slow rhythm, however long it lasts.
    has_enough = high - low >= _AFTER
    return beyond[low[has_enough]] - 1, beyond[high[has_enough] - 1]
