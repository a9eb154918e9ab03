"""Measuring the median beats of whole records, those with the same leads together."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.kernel import bound
from jaxecg.engine.stage import Work
from jaxecg.engine.windows import window_batches
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.io.weights import held_weights
from jaxecg.methods.measuring.measurement import Measurement, measure
from jaxecg.methods.measuring.parameters import BEAT_SLOTS, MeasureParameters
from jaxecg.methods.registry import MEASURER
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.measure.median_beats import MedianBeats, median_beats
from jaxecg.stages.measure.montage import ReportedLeads, reported_leads


class MeasuredGroup(NamedTuple):
    """Records whose leads are the same, and what was measured in them."""

    records: Int[np.ndarray, " records"]
    leads: ReportedLeads
    #: A `Measurement` of NumPy arrays, with a row for each record.
    found: Any
    beats: Float[np.ndarray | jax.Array, " records"]
    rr_ms: Float[np.ndarray, " records"]
    fs: Float[np.ndarray, " records"]
    #: 1 for a reported lead that is in millivolts, and NaN for another.
    in_millivolts: Float[np.ndarray, "records leads"]


def _measure_records(params: MeasureParameters, *arguments: Any) -> Measurement:
    return jax.vmap(partial(measure, params=params), in_axes=(0, 0, 0, 0, None, None))(*arguments)


def measured_groups(work: Work, series: BeatSeries, time_scale: float) -> list[MeasuredGroup]:
    groups = []
    for alike in median_beats(work.stream, series, MEASURER.parameters):
        rows: dict[tuple[str, ...], list[int]] = {}
        for row, record in enumerate(alike.records.tolist()):
            rows.setdefault(tuple(work.signals[record].lead_names), []).append(row)
        for own in rows.values():
            chosen = alike if len(rows) == 1 else jax.tree.map(lambda x, own=own: x[own], alike)
            groups.append(_measured(chosen, work, time_scale))
    return groups


def _measured(alike: MedianBeats, work: Work, time_scale: float) -> MeasuredGroup:
    (records, beats, rr_ms), signals, stream = alike, work.signals, work.stream
    leads = reported_leads(tuple(signals[records[0]].lead_names))
    scale = np.array([signals[record].millivolts for record in records], np.float32)
    is_unknown = np.isnan(scale)
    for k in np.flatnonzero(is_unknown.any(axis=1)):
        gains = [abs(channel.gain) for channel in signals[records[k]].stored.channels] or 1
        scale[k] = np.where(is_unknown[k], 1 / np.asarray(gains), scale[k])
    beats = beats._replace(samples=beats.samples * scale[..., None], noise=beats.noise * scale)
    fs = np.array([signals[record].fs for record in records])
    slot_s = stream.per_slot[records] / fs * time_scale
    rr_s = np.where(np.isnan(rr_ms), beats.interval * slot_s, rr_ms * (time_scale / 1000))
    inputs = beats, *np.array([rr_s, slot_s, fs], np.float32)

    function, parts = bound(_measure_records, MEASURER.parameters), []
    weights = held_weights(MEASURER.weights or "", stream.options.weights)
    first, size = np.arange(len(records)), BEAT_SLOTS * max(len(leads.names), len(STANDARD_LEADS))
    for numbers, row, _ in window_batches(first, first + 1, [1], stream, size):
        batch = jax.tree.map(lambda x, row=row: x[row[:, 0]], inputs)
        found = stream.call("measure", function, *batch, leads.montage, weights=weights)
        parts.append([x[: len(numbers)] for x in found])
    found = Measurement._make(map(np.concatenate, zip(*parts, strict=True)))
    in_millivolts = np.where(is_unknown @ (leads.montage.mixture != 0).T, np.nan, 1)
    return MeasuredGroup(records, leads, found, beats.beats, rr_ms, fs, in_millivolts)
