"""Measuring ten-second records on the device, right after their beats were found there."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp import backend
from jaxecg.dsp.windows import shift
from jaxecg.engine.kernel import Step, bound
from jaxecg.engine.options import Options
from jaxecg.engine.ragged import groups_of
from jaxecg.engine.tiling import TILE_SLOTS, Pieces, Shape
from jaxecg.io.weights import held_weights
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.measuring.measurement import Measurement, measure
from jaxecg.methods.measuring.median_beat import median_of_strip
from jaxecg.methods.measuring.montage import Montage
from jaxecg.methods.measuring.parameters import MeasureParameters
from jaxecg.methods.registry import MEASURER
from jaxecg.slots import MARGIN, NO_BEAT
from jaxecg.stages.detect.detection import Detection
from jaxecg.stages.detect.one_tile import Strip, usable_slots
from jaxecg.stages.measure.groups import Layouts, MeasuredGroup, joined, only

_STEP = "measure_strips_for_"


class Facts(NamedTuple):
    """What a tile does not say of its record."""

    scale: Float[Array, "*rows leads"]
    fs: Float[Array, "*rows"]
    #: The true length of a slot, at the pace of a human heart.
    slot_s: Float[Array, "*rows"]
    in_millivolts: Bool[Array, "*rows leads"]
    montage: Montage


def _usable_beats(strip: Strip, per_slot: int) -> tuple[Int[Array, " slots"], Float[Array, ""]]:
    """The usable beats as anchors; and the mean of their usable intervals, in slots, or NaN."""
    position, usable = strip.r.astype(jnp.int32) + MARGIN * per_slot, usable_slots(strip.grade)
    slot = position // per_slot
    is_beat = (strip.r != NO_BEAT) & usable[slot]
    # A mark may have moved to another slot than the one that found it.
    lies_in = is_beat & (slot == np.arange(len(slot), dtype=np.int32)[:, None])
    anchors = jnp.where(lies_in, position, NO_BEAT).max(axis=1)

    precise, stretch = position + strip.fraction, jnp.cumsum(~usable, dtype=jnp.float32)[slot]
    last, last_stretch = (
        shift(lax.cummax(jnp.where(is_beat, x, -1)), 1, -1) for x in (precise, stretch)
    )
    has_rr = is_beat & (stretch == last_stretch)
    return anchors, jnp.where(has_rr, precise - last, 0).sum() / (has_rr.sum() * per_slot)


def _measure_strips(
    params: MeasureParameters,
    tiles: Tile,
    strips: Float[Array, "rows 7 slots"],
    facts: Facts,
    weights: Weights,
) -> tuple[Measurement, Float[Array, " rows"]]:
    """The measurements of the strips, and the number of beats in each median."""
    anchors, rr = jax.vmap(lambda fields: _usable_beats(Strip(*fields), tiles.per_slot))(strips)
    beats = backend.map_in_cache(partial(median_of_strip, params=params), tiles, anchors)
    scale, fs, slot_s, in_millivolts, montage = facts
    beats = beats._replace(samples=beats.samples * scale[..., None], noise=beats.noise * scale)
    rr_s = jnp.where(jnp.isnan(rr), beats.interval, rr) * slot_s
    measure_one = partial(measure, weights=weights, params=params)
    return jax.vmap(measure_one)(beats, rr_s, slot_s, fs, in_millivolts, montage), beats.beats


def measuring_steps(
    rates: Float[np.ndarray, " records"],
    layouts: Layouts,
    options: Options,
    time_scale: float,
    shape: Shape,
    pieces: Pieces,
) -> dict[Step, Any]:
    """The `Sequel` that measures. It has a step for each number of reported leads, mostly one."""
    if shape.slots != TILE_SLOTS[0]:
        return {}
    used, layout = np.unique(layouts.number[pieces.waveform], return_inverse=True)
    montages = [layouts.reported[number].montage for number in used.tolist()]
    leads, fs = layouts.leads_of(pieces.waveform), rates[pieces.waveform]
    timing = np.array([fs, shape.per_slot / fs * time_scale], np.float32)
    facts = layouts.scale[leads], *timing, ~layouts.lacks_unit[leads]
    weights = bound(held_weights, MEASURER.weights or "", options.weights)
    steps = {}
    for count, fitting in sorted({len(montage.mixture): montage for montage in montages}.items()):
        # The rows of other steps take any montage that fits, and their results are not used.
        each = [montage if len(montage.mixture) == count else fitting for montage in montages]
        montage = Montage._make(np.stack(x)[layout] for x in zip(*each, strict=True))
        step = Step(f"{_STEP}{count}", bound(_measure_strips, MEASURER.parameters), weights)
        steps[step] = Facts._make((*facts, montage))
    return steps


def measured_strips(detection: Detection, layouts: Layouts) -> Iterator[MeasuredGroup]:
    """What the measuring steps gave.

    A record that is revised, or has no usable beat, is in no group.
    """
    series, by_step = detection.series, defaultdict(list)
    for result in sorted(detection.strips, key=lambda strips: strips.pieces.waveform[0]):
        for name, output in result.output.later.items():
            if name.startswith(_STEP):
                by_step[name, result.shape].append((result.pieces.waveform, output))
    has_beats = series.rows.count(series.usable) > 0
    if detection.is_revised is not None:
        has_beats &= ~detection.is_revised
    rr_ms = series.rows.means(series.rr_ms)
    for (name, _), results in by_step.items():
        records = np.concatenate([numbers for numbers, _ in results])
        for alike in groups_of(layout := layouts.number[records]):
            leads = layouts.reported[number := layout[alike[0]]]
            chosen = (layout == number) & has_beats[records]
            if name == f"{_STEP}{len(leads.names)}" and chosen.any():
                samples, *others = joined([measurement for _, (measurement, _) in results])
                selection = Measurement._make((only(samples, chosen), *(x[chosen] for x in others)))
                beats = np.concatenate([beats for _, (_, beats) in results])[chosen]
                yield MeasuredGroup(
                    records[chosen], leads, selection, beats, rr_ms[records[chosen]]
                )
