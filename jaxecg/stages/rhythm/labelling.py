"""The label of each beat of whole records, and whether it lies in fibrillation."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.anchors import ranges
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import Work
from jaxecg.engine.stream import Computed, Stream
from jaxecg.engine.windows import Windows, overlapping_windows, window_batches
from jaxecg.io.results.coded import Coded
from jaxecg.io.weights import held_weights
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.labels.classes import CLASSES, N, Q, S
from jaxecg.methods.labels.verdict import BeatWindow, Verdict, label_window
from jaxecg.methods.registry import LABELLER
from jaxecg.stages.detect.detection import Detection
from jaxecg.stages.detect.variability import between_normal_beats
from jaxecg.stages.rhythm.episodes import near_fibrillation, sustained_fibrillation
from jaxecg.stages.rhythm.excerpts import Excerpts

#: Beats in a window: room for ten seconds, a minute, and about six minutes.
WINDOW_BEATS = (32, 128, 512)
#: Beats at a window's cut ends that only give context.
WINDOW_HALO = 24
#: The step that labels ten-second records on the device, as soon as their beats are found.
STRIP_STEP = "label_strips"
#: Excerpts are held for about this many beats at a time, in each of up to 16 leads: 4 MB a lead.
_BEATS_AT_ONCE, _MOST_LEADS = 1 << 14, 16


class Intervals(NamedTuple):
    """For the beats of all records in turn: the interval that ends at each."""

    rows: Ragged
    time_s: Float[np.ndarray, " beats"]
    rr_ms: Float[np.ndarray, " beats"]
    is_nn: Bool[np.ndarray, " beats"]
    duration_s: Float[np.ndarray, " records"]


class BeatLabels(NamedTuple):
    """For each beat of a series."""

    #: A place in `CLASSES`.
    label: Int[np.ndarray, " beats"]
    #: NaN in unusable signal, where a beat is Q without being judged.
    confidence: Float[np.ndarray, " beats"]
    fibrillation: Bool[np.ndarray, " beats"]

    def columns(self) -> dict[str, Any]:
        return {"label": Coded(CLASSES, self.label), "label_confidence": self.confidence}


def normal_to_normal(
    rows: Ragged, rr_ms: Float[np.ndarray, " beats"], labels: BeatLabels, time_scale: float
) -> Bool[np.ndarray, " beats"]:
    """For the interval that ends at each beat."""
    (label, confidence, fibrillation), params = labels, LABELLER.parameters
    normal = (label == N) & ~near_fibrillation(rows, fibrillation, params.af_margin)
    # One ectopic beat that passes for normal can double RMSSD, and losing a normal one cannot.
    doubtful = np.flatnonzero(confidence < params.sure_label)
    around = rr_ms.take(doubtful + np.arange(-1, 2)[:, None], mode="clip")
    normal[doubtful[breaks_the_rhythm(around)]] = False
    return between_normal_beats(rr_ms, normal, 1000 * params.pause_s / time_scale)


def breaks_the_rhythm(around: Float[np.ndarray | jax.Array, "3 beats"]) -> Any:
    """`around` has the interval that ends at each beat, between its two neighbours."""
    neighbours, params = around[::2] / around[1], LABELLER.parameters
    (before, after), most = neighbours, params.doubtful_jump
    jumps = (neighbours > most) | (1 / neighbours > most)
    return jumps.any(axis=0) | ((before > params.early_jump) & (after > params.compensating_jump))


def label_beats(work: Work, time_scale: float) -> tuple[BeatLabels, Intervals]:
    stream, series = work.stream, work.findings["detect"].series
    label, confidence, conducted, chance = _verdicts(stream, work.findings["detect"], time_scale)
    params = LABELLER.parameters
    fibrillation = sustained_fibrillation(
        series, chance > params.af_threshold, params.shortest_af_s / time_scale
    )
    is_conducted = fibrillation & ((label == N) | (label == S))
    label[is_conducted], confidence[is_conducted] = N, conducted[is_conducted].clip(max=1)
    label[~series.usable], confidence[~series.usable] = Q, np.nan
    labels = BeatLabels(label, confidence, fibrillation)
    is_nn = normal_to_normal(series.rows, series.rr_ms, labels, time_scale)
    time_s, duration_s = series.precise / series.fs, stream.lengths / work.signals.fs
    return labels, Intervals(series.rows, time_s, series.rr_ms, is_nn, duration_s)


def _label_windows(windows: BeatWindow, weights: Weights) -> Verdict:
    return jax.vmap(label_window, in_axes=(0, None))(windows, weights)


def _verdicts(stream: Stream, detection: Detection, time_scale: float) -> list[np.ndarray]:
    """The fields of `Verdict`."""
    series, count = detection.series, len(detection.series.r)
    found = [np.zeros(count, np.int8), *np.zeros((len(Verdict._fields) - 1, count), np.float32)]
    every = overlapping_windows(series.rows.counts, WINDOW_BEATS[-1], WINDOW_HALO)
    is_done = _from_strips(detection.strips, series.rows, found)
    if not len((every := every.only(~is_done[every.group])).first):
        return found
    rr_s = (series.rr_ms * (time_scale / 1000)).astype(np.float32)
    cutter = Excerpts(stream, series)
    weights = held_weights(LABELLER.weights or "", stream.options.weights)
    for windows, leads in _portions(every, stream.leads[every.group]):
        first = windows.first[0]
        excerpts = cutter.of(slice(first, windows.stop[-1]), leads)
        for numbers, row, inside in window_batches(*windows[:2], WINDOW_BEATS, stream, leads):
            fields: tuple[Any, ...] = (
                excerpts.take(row - first, axis=1).swapaxes(0, 1),
                cutter.phase[row],
                np.where(inside, rr_s[row], np.float32(np.nan)),
                inside & series.usable[row],
            )
            verdict = stream.call("label", _label_windows, BeatWindow(*fields), weights=weights)
            own = windows.only(numbers)
            beat, member = ranges(own.own_first, own.own_stop - own.own_first)
            place = beat + (np.arange(len(numbers)) * row.shape[1] - own.first)[member]
            for target, values in zip(found, verdict, strict=True):
                target[beat] = values.take(place)
    return found


def _from_strips(
    strips: Sequence[Computed], rows: Ragged, into: Sequence[np.ndarray]
) -> Bool[np.ndarray, " records"]:
    """The verdicts that came with the beats. Says which records had one for every beat."""
    is_done = np.zeros(len(rows.counts), bool)
    if labelled := [own for own in strips if STRIP_STEP in own.output.later]:
        records = np.concatenate([own.pieces.trace for own in labelled])
        is_done[records] = fits = rows.counts[records] <= WINDOW_BEATS[0]
        beat, row = ranges(rows.starts[records], rows.counts[records] * fits)
        fields = zip(*(own.output.later[STRIP_STEP] for own in labelled), strict=True)
        for target, values in zip(into, fields, strict=True):
            target[beat] = np.concatenate(values)[row, beat - rows.starts[records[row]]]
    return is_done


def _portions(
    windows: Windows, leads: Int[np.ndarray, " windows"]
) -> Iterator[tuple[Windows, int]]:
    """Neighbouring windows whose excerpts are cut together, and the leads that each of them has."""
    portion = windows.first * ceil_div(leads.max(initial=1), _MOST_LEADS) // _BEATS_AT_ONCE
    for numbers in np.split(np.arange(len(portion)), np.flatnonzero(np.diff(portion)) + 1):
        for count in np.unique(leads[numbers]).tolist():
            yield windows.only(numbers[leads[numbers] == count]), count
