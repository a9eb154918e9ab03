"""Measuring the median beats of whole records, those with the same leads together."""

from functools import partial
from typing import Any

import jax
import numpy as np

from jaxecg.engine.kernel import bound
from jaxecg.engine.ragged import groups_of
from jaxecg.engine.stage import Work
from jaxecg.engine.windows import window_batches
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.io.weights import held_weights
from jaxecg.methods.measuring.measurement import Measurement, measure
from jaxecg.methods.measuring.parameters import BEAT_SLOTS, MeasureParameters
from jaxecg.methods.registry import MEASURER
from jaxecg.stages.measure.groups import Layouts, MeasuredGroup, joined
from jaxecg.stages.measure.median_beats import MedianBeats, median_beats
from jaxecg.stages.measure.one_tile import measured_strips


def _measure_records(params: MeasureParameters, *arguments: Any) -> Measurement:
    return jax.vmap(partial(measure, params=params), in_axes=(0, 0, 0, 0, 0, None, None))(
        *arguments
    )


def measured_groups(work: Work, layouts: Layouts, time_scale: float) -> list[MeasuredGroup]:
    """The measurements by group. Records that were measured with their beats are not read again."""
    detection, is_left = work.findings["detect"], np.ones(len(work.signals), bool)
    series = detection.series
    groups = list(measured_strips(detection, layouts))
    for group in groups:
        is_left[group.records] = False
    series = series._replace(usable=series.usable & series.rows.repeat(is_left))
    for alike in median_beats(work.stream, series, MEASURER.parameters):
        for layout_records in groups_of(layouts.number[alike.records]):
            chosen = jax.tree.map(lambda x, x_rows=layout_records: x[x_rows], alike)
            groups.append(_measured(chosen, work, layouts, time_scale))
    return groups


def _measured(alike: MedianBeats, work: Work, layouts: Layouts, time_scale: float) -> MeasuredGroup:
    (records, beats, rr_ms), stream = alike, work.stream
    leads, fs = layouts.reported[layouts.number[records[0]]], work.signals.fs[records]
    stored = layouts.leads_of(records)
    scale = layouts.scale[stored]
    beats = beats._replace(samples=beats.samples * scale[..., None], noise=beats.noise * scale)
    slot_s = stream.per_slot[records] / fs * time_scale
    rr_s = np.where(np.isnan(rr_ms), beats.interval * slot_s, rr_ms * (time_scale / 1000))
    inputs = beats, *np.array([rr_s, slot_s, fs], np.float32), ~layouts.lacks_unit[stored]

    function, parts = bound(_measure_records, MEASURER.parameters), []
    weights = held_weights(MEASURER.weights or "", stream.options.weights)
    first, size = np.arange(len(records)), BEAT_SLOTS * max(len(leads.names), len(STANDARD_LEADS))
    for numbers, row, _ in window_batches(first, first + 1, [1], stream, size):
        batch = jax.tree.map(lambda x, row=row: x[row[:, 0]], inputs)
        measurement = stream.call("measure", function, *batch, leads.montage, weights=weights)
        parts.append(measurement._make(x[: len(numbers)] for x in measurement))
    return MeasuredGroup(records, leads, joined(parts), np.asarray(beats.beats), rr_ms)
