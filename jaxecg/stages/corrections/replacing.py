"""Putting a user's beats in the place of the detector's.

A list that is an edit of our own keeps, for each beat that it leaves alone, what its file cannot
hold: the fraction of a sample, and our doubts. Any other beat is the user's word, and is trusted.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.stage import Work
from jaxecg.io.given.records import GivenRows
from jaxecg.methods.labels.classes import CLASSES, FALSE_MARK, UNLABELLED
from jaxecg.methods.registry import LABELLER
from jaxecg.stages.corrections.reading import UNKNOWN_LABEL, positions_of
from jaxecg.stages.detect.beats import DetectedBeats, RecordBeats, unusable_spans
from jaxecg.stages.detect.series import BeatSeries, beat_series
from jaxecg.words import counted

Mask = Bool[np.ndarray, " beats"]

#: Two marks mean one beat within this time. Times that are saved in milliseconds lose the second.
_SAME_BEAT_S, _ROUNDING_S = 0.15, 0.0005
#: In an edit, at least this share of the beats that we found too lie on our very samples.
_UNMOVED_SHARE = 0.95


class GivenLabels(NamedTuple):
    """The user's labels, for each beat of a series."""

    #: One of the classifier's kinds, or UNLABELLED.
    kind: Int[np.ndarray, " beats"]
    #: The beat is one of the detector's.
    is_ours: Mask


def _tolerance(fs: float) -> float:
    """How far a given beat may lie from ours and be the same, in samples."""
    return max(0.5, _ROUNDING_S * fs) + 1e-3


def fault_in(rows: GivenRows, samples: int, fs: float) -> str:
    """Why a record cannot take these beats; empty if it can."""
    if "damage" in rows.columns:
        return f"{rows.columns['damage'][0]}; save the annotations again"
    if not samples:
        place = f"{rows.source} {min(rows.number, default=1)}"
        return f"{place}: its record has no ECG channel; take its beats out of --beats"
    at = positions_of(rows, fs)
    if (wrong := ~np.isfinite(at)).any():
        return f"{rows.naming(wrong)[0]}: time_s is no number; write it in seconds"
    if (wrong := rows.columns["kind"] == UNKNOWN_LABEL).any():
        place, first = rows.naming(wrong)
        return (
            f"{place}: {rows.columns['label'][first]!r:.40} is no label of a beat; use one of "
            f"{' '.join(CLASSES)} or WFDB's symbol for a beat, or leave the cell empty"
        )
    if (wrong := (at < -_tolerance(fs)) | (at > samples)).any():
        place, first = rows.naming(wrong)
        return (
            f"{place}: a beat at {at[first] / fs:.10g} s lies outside its record, which lasts "
            f"{samples / fs:.10g} s; count in seconds from the record's start"
        )
    is_repeated = np.diff(np.rint(at).clip(0, samples - 1), prepend=-1) == 0
    if (wrong := is_repeated | (np.diff(at, prepend=-np.inf) <= 2 * _tolerance(fs))).any():
        place, first = rows.naming(wrong)
        return f"{place}: the beat at {at[first] / fs:.10g} s is there twice; delete one"
    return ""


def _merged(
    ours: RecordBeats, at: Float[np.ndarray, " beats"], samples: int, fs: float, time_scale: float
) -> tuple[RecordBeats, Mask]:
    """The given beats, and which of them are ours."""
    r = np.rint(at).clip(0, samples - 1).astype(np.int64)
    merged = ours.with_beats(r)._replace(fraction=(at - r).astype(np.float32))
    if not len(ours.r):
        return merged, np.zeros(len(r), bool)
    nearest = ((ours.r[1:] + ours.r[:-1]) / 2).searchsorted(at)
    apart = np.abs(at - ours.r[nearest])
    is_ours = apart <= _tolerance(fs)
    is_ours &= is_ours.sum() >= _UNMOVED_SHARE * (apart <= _SAME_BEAT_S / time_scale * fs).sum()
    by_beat = (
        np.where(is_ours, x[nearest], y) for x, y in zip(ours[:-2], merged[:-2], strict=True)
    )
    return RecordBeats._make((*by_beat, *ours[-2:])), is_ours


def _without_fibrillation(
    work: Work, series: BeatSeries, fibrillating: np.ndarray, shortest_s: float
) -> np.ndarray | None:
    """The slots of ventricular fibrillation, less those that a user's beats overrule.

    The ventricles do not fibrillate within `shortest_s` of a user's beat.
    """
    detected, per_slot = series.detected, work.stream.per_slot
    first_slot = detected.slots.cumsum() - detected.slots
    slot = series.r // series.rows.repeat(per_slot) + series.rows.repeat(first_slot)
    (inside,) = fibrillating[slot].nonzero()
    fibrillating[slot[inside]], owner = False, series.rows.owner[inside]
    spans, record = unusable_spans(
        detected._replace(usable=~fibrillating), detected.slots, 0 * per_slot + 1
    )
    seconds = np.diff(spans)[:, 0] * per_slot[record] / work.signals.fs[record]
    bounds = spans + first_slot[record, None]
    touches = np.isin(bounds[:, 0] - 1, slot[inside]) | np.isin(bounds[:, 1], slot[inside])
    first, stop = bounds[touches & (seconds < shortest_s)].T
    fibrillating[ranges(first, stop - first)[0]] = False
    for k, count in zip(*np.unique(owner, return_counts=True), strict=True):
        work.signals.notes[int(k)].append(
            f"what looks like ventricular fibrillation is none at {counted(count, 'given beat')}"
        )
    return fibrillating if fibrillating.any() else None


def _trusting(series: BeatSeries, given: GivenLabels, longest_s: float) -> BeatSeries:
    """The series with the user's beats trusted.

    An interval at a user's beat counts even in unusable signal, unless it may hide a beat.
    """
    has_label = (given.kind != UNLABELLED) & (given.kind != FALSE_MARK)
    is_given = ~given.is_ours | (has_label & ~series.usable)
    is_sound, rr_ms = (
        is_given | series.usable,
        np.diff(series.precise, prepend=0) * 1000 / series.fs,
    )
    counts = is_sound & np.roll(is_sound, 1) & (is_given | np.roll(is_given, 1))
    counts &= (series.rows.places() > 0) & (rr_ms < 1000 * longest_s) & np.isnan(series.rr_ms)
    return series._replace(rr_ms=np.where(counts, rr_ms, series.rr_ms), is_given=is_given)


def replace_beats(
    work: Work, given: Mapping[int, GivenRows], time_scale: float
) -> GivenLabels | None:
    """Puts the user's beats in the place of the detector's.

    `given` has the beats of some records, by their numbers.
    """
    if not given:
        return None
    detection, lengths, fs = work.findings["detect"], work.stream.lengths, work.signals.fs
    records, fibrillating = detection.series.detected.records(), detection.series.fibrillating
    labels = [(np.full(len(x.r), UNLABELLED, np.int8), np.ones(len(x.r), bool)) for x in records]
    is_changed = np.zeros(len(records), bool)
    for k, rows in given.items():
        merged, is_ours = _merged(
            records[k], positions_of(rows, fs[k]), lengths[k], fs[k], time_scale
        )
        is_changed[k] = not is_ours.all() or len(is_ours) != len(records[k].r)
        records[k], labels[k] = merged, (rows.columns["kind"], is_ours)
    replaced, pause_s = DetectedBeats.of(records), LABELLER.parameters.pause_s / time_scale
    series = beat_series(work.signals, replaced)
    if fibrillating is not None:
        fibrillating = _without_fibrillation(work, series, fibrillating.copy(), pause_s)
        series = beat_series(work.signals, replaced, fibrillating)
    joined = GivenLabels._make(map(np.concatenate, zip(*labels, strict=True)))
    detection.replace(_trusting(series, joined, pause_s), is_changed)
    return joined
