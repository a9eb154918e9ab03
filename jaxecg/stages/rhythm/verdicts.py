"""The classifier's verdict on each beat of whole records, window by window."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.anchors import ranges
from jaxecg.engine.ragged import groups_of
from jaxecg.engine.stream import Stream
from jaxecg.engine.windows import Windows, overlapping_windows, window_batches
from jaxecg.io.weights import held_weights
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.labels.classifier import Templates
from jaxecg.methods.labels.outlines import outline_bytes
from jaxecg.methods.labels.shapes import SHAPE
from jaxecg.methods.labels.verdict import (
    SAMPLE_RUN,
    SAMPLED,
    BeatWindow,
    Verdict,
    label_window,
    record_templates,
    sampled_places,
    window_outlines,
)
from jaxecg.methods.registry import LABELLER
from jaxecg.stages.detect.detection import Detection
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.rhythm.excerpts import Excerpts

#: Beats in a window: room for ten seconds, a minute, and about six minutes.
WINDOW_BEATS = (32, 128, 512)
#: Beats at a window's cut ends that only give context.
WINDOW_HALO = 24
#: The step that labels ten-second records on the device, as soon as their beats are found.
STRIP_STEP = "label_strips"
#: Excerpts are held for about this many beats at a time, in each of up to 16 leads: 4 MB a lead.
_BEATS_AT_ONCE, _MOST_LEADS = 1 << 14, 16


def _label_windows(windows: BeatWindow, templates: Templates, weights: Weights) -> Any:
    verdicts = jax.vmap(label_window, in_axes=(0, 0, None))(windows, templates, weights)
    return verdicts, jax.vmap(window_outlines)(windows)


def _templates_of_samples(samples: BeatWindow, weights: Weights) -> Templates:
    return jax.vmap(record_templates, in_axes=(0, None))(samples, weights)


def verdicts_of(
    stream: Stream, detection: Detection, time_scale: float
) -> tuple[list[np.ndarray], np.ndarray]:
    """The fields of `Verdict`, and each beat's outline. Those of ten-second records are zeros."""
    series, count = detection.series, len(detection.series.r)
    columns = [np.zeros(count, np.int8), *np.zeros((len(Verdict._fields) - 1, count), np.float32)]
    every = overlapping_windows(series.rows.counts, WINDOW_BEATS[-1], WINDOW_HALO)
    is_done = _from_strips(detection, columns)
    outlines = np.zeros((count, outline_bytes(stream.leads.max(initial=1))), np.int8)
    if not len((every := every.only(~is_done[every.group])).first):
        return columns, outlines
    rr_s = (series.rr_ms * (time_scale / 1000)).astype(np.float32)
    weights = held_weights(LABELLER.weights or "", stream.options.weights)
    cutter, templates = Excerpts(stream, series), _templates(stream, series, rr_s, weights)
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
            batch_windows = windows.only(numbers)
            record = np.resize(batch_windows.group, len(row))
            given = Templates._make(
                x[record, :leads] if x.ndim > 1 else x[record] for x in templates
            )
            verdict, drawn = stream.call(
                "label", _label_windows, BeatWindow(*fields), given, weights=weights
            )
            beat, member = ranges(
                batch_windows.own_first, batch_windows.own_stop - batch_windows.own_first
            )
            place = beat + (np.arange(len(numbers)) * row.shape[1] - batch_windows.first)[member]
            for target, values in zip(columns, verdict, strict=True):
                target[beat] = values.take(place)
            outlines[beat, : drawn.shape[2]] = drawn.reshape(row.size, -1).take(place, axis=0)
    return columns, outlines


def _templates(
    stream: Stream, series: BeatSeries, rr_s: Float[np.ndarray, " beats"], weights: Any
) -> list[np.ndarray]:
    """The fields of `Templates` for all records. They are given for those of several windows."""
    records, usable = len(series.rows.counts), series.rows.count(series.usable)
    shapes = np.zeros((2, records, stream.leads.max(), SHAPE), np.float32)
    are_given = (series.rows.counts > WINDOW_BEATS[-1]) & (usable >= SAMPLED)
    columns = [*shapes, np.zeros(records, np.float32), are_given]
    (long,) = are_given.nonzero()
    among_usable = (usable.cumsum() - usable)[long, None] + sampled_places(usable[long])
    beats = np.flatnonzero(series.usable)[among_usable] if len(long) else among_usable
    portion = np.arange(len(long)) * SAMPLED // _BEATS_AT_ONCE
    for alike in groups_of(stream.leads[long] + portion * (stream.leads.max() + 1)):
        chosen, leads = beats[alike].ravel(), stream.leads.item(long[alike[0]])
        cutter, first = Excerpts(stream, series, chosen), np.arange(len(alike)) * SAMPLED
        excerpts = cutter.of(slice(0, len(chosen)), leads)
        for numbers, row, inside in window_batches(
            first, first + SAMPLED, [SAMPLED], stream, leads
        ):
            in_runs = np.where(row % SAMPLE_RUN > 0, rr_s[chosen[row]], np.float32(np.nan))
            fields: Any = excerpts[:, row].swapaxes(0, 1), cutter.phase[row], in_runs, inside
            made = stream.call(
                "templates", _templates_of_samples, BeatWindow(*fields), weights=weights
            )
            record, count = long[alike[numbers]], len(numbers)
            shapes[:, record, :leads] = made.normal[:count], made.ventricular[:count]
            columns[2][record] = made.log_rr[:count]
    return columns


def _from_strips(detection: Detection, into: Sequence[np.ndarray]) -> Bool[np.ndarray, " records"]:
    """Copies the verdicts that came with the beats, and says which records had them all."""
    rows = detection.series.rows
    is_done = np.zeros(len(rows.counts), bool)
    if labelled := [strip for strip in detection.strips if STRIP_STEP in strip.output.later]:
        records = np.concatenate([result.pieces.waveform for result in labelled])
        fits = rows.counts[records] <= WINDOW_BEATS[0]
        if detection.is_revised is not None:
            fits &= ~detection.is_revised[records]
        is_done[records] = fits
        beat, row = ranges(rows.starts[records], rows.counts[records] * fits)
        fields = zip(*(result.output.later[STRIP_STEP] for result in labelled), strict=True)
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
