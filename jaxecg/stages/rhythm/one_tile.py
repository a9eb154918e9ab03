"""The labels of a record that is one tile, wholly on the device and in arrays of a fixed size.

For longer records the host takes these steps, on stitched beats. A test holds the two together.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp.backend import map_in_cache, stored
from jaxecg.dsp.sparse import true_first
from jaxecg.dsp.windows import neighbours, shift
from jaxecg.engine.kernel import Step, bound
from jaxecg.engine.options import Options
from jaxecg.engine.tiling import TILE_SLOTS, Pieces, Shape
from jaxecg.engine.windows import CPU_ROWS
from jaxecg.io.weights import held_weights
from jaxecg.methods.common.decimation import DECIMATED_SLOT
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.labels.classes import N, Q, S
from jaxecg.methods.labels.classifier import Templates
from jaxecg.methods.labels.shapes import BEFORE, EXCERPT, PADDING, steps_of
from jaxecg.methods.labels.verdict import (
    SAMPLE_RUN,
    SAMPLED,
    BeatWindow,
    Verdict,
    label_window,
    record_templates,
    sampled_places,
)
from jaxecg.methods.registry import LABELLER
from jaxecg.slots import MARGIN, NO_BEAT
from jaxecg.stages.detect.one_tile import Strip, usable_slots
from jaxecg.stages.detect.variability import between_normal_beats
from jaxecg.stages.rhythm.labelling import atrial_rhythm, breaks_the_rhythm
from jaxecg.stages.rhythm.runs import FEWEST_INTERVALS
from jaxecg.stages.rhythm.verdicts import STRIP_STEP, WINDOW_BEATS, WINDOW_HALO

PerBeat = Float[Array, " capacity"]
Mask = Bool[Array, " capacity"]


def labels_in_tile(
    tile: Tile,
    is_usable: Bool[Array, " slots"],
    r: Int[Array, " capacity"],
    fraction: PerBeat,
    fs: float,
    time_scale: float,
) -> tuple[Int[Array, " capacity"], PerBeat, Mask, PerBeat, PerBeat]:
    """The label, its confidence, fibrillation, and RR and N-N in ms. `r` ends in -1."""
    beats, rr_ms = _window(tile, is_usable, r, fraction, 1000 / fs, time_scale)
    params, usable = LABELLER.parameters, beats.present
    kind, confidence, of_normal, fibrillates, flutters = _verdicts(beats, (r >= 0).sum())
    label, shortest = jnp.minimum(kind, Q), params.shortest_af_s / time_scale * fs
    either, flutter = atrial_rhythm(
        fibrillates, flutters, lambda x: _sustained(x, usable, r, shortest)
    )
    fibrillation = either & ~flutter
    is_early = either & (label == S)
    label = jnp.where(usable, jnp.where(is_early, N, label), jnp.where(r >= 0, Q, -1))
    confidence = jnp.where(is_early, of_normal, confidence)
    confidence = jnp.where(usable, confidence, jnp.nan)

    near = jnp.stack(neighbours(either, -params.af_margin, params.af_margin)).any(axis=0)
    jumps = breaks_the_rhythm(jnp.stack(neighbours(rr_ms, -1, 1, jnp.nan)))
    normal = (label == N) & ~near & ~(jumps & (confidence < params.sure_label))
    is_nn = between_normal_beats(rr_ms, normal, 1000 * params.pause_s / time_scale)
    return label, confidence, fibrillation, rr_ms, jnp.where(is_nn, rr_ms, jnp.nan)


def _window(
    tile: Tile,
    is_usable: Bool[Array, " slots"],
    r: Int[Array, " capacity"],
    fraction: PerBeat,
    sample_ms: Float[Array, ""] | float,
    time_scale: float,
) -> tuple[BeatWindow, PerBeat]:
    """The beats of the tile as a `BeatWindow`, and RR in ms."""
    slot = r // tile.per_slot + MARGIN
    usable, stretch = is_usable[slot] & (r >= 0), jnp.cumsum(~is_usable)[slot]
    has_rr = usable & shift(usable, 1) & (stretch == shift(stretch, 1))
    samples = (r - shift(r, 1)).astype(jnp.float32) + (fraction - shift(fraction, 1))
    rr_ms = jnp.where(has_rr, samples * sample_ms, jnp.nan)
    return BeatWindow(*_excerpts(tile, r, fraction), rr_ms * (time_scale / 1000), usable), rr_ms


def _label_strips(
    tiles: Tile,
    strips: Float[Array, "rows 7 slots"],
    sample_ms: Float[Array, " rows"],
    weights: Weights,
) -> Verdict:
    """The verdicts on the beats that the smallest window holds.

    `sample_ms` is at a human's pace.
    """

    def window_of(tile: Tile, rows: Array, sample_ms: Array) -> BeatWindow:
        strip = Strip(*rows)
        slot = true_first(strip.r != NO_BEAT)[0][: WINDOW_BEATS[0]]
        r = stored(strip.r.take(slot, fill_value=NO_BEAT).astype(jnp.int32))
        fraction = stored(strip.fraction.take(slot, fill_value=0))
        return _window(tile, usable_slots(strip.grade), r, fraction, sample_ms, 1)[0]

    def label(*row: Any) -> Verdict:
        return label_window(BeatWindow._make(map(stored, window_of(*row))), None, weights)

    at_once = CPU_ROWS // (WINDOW_BEATS[0] * tiles.samples.shape[1])
    return map_in_cache(label, tiles, strips, sample_ms, at_once=at_once)


def labelling_steps(
    sample_ms: Float[np.ndarray, " records"], options: Options, shape: Shape, pieces: Pieces
) -> dict[Step, Any]:
    """The `Sequel` that labels the beats."""
    if shape.slots != TILE_SLOTS[0]:
        return {}
    weights = bound(held_weights, LABELLER.weights or "", options.weights)
    return {Step(STRIP_STEP, _label_strips, weights): sample_ms[pieces.waveform].astype(np.float32)}


def _excerpts(
    tile: Tile, r: Int[Array, " capacity"], fraction: PerBeat
) -> tuple[Float[Array, "leads capacity excerpt"], PerBeat]:
    """The excerpt around each beat, and each mark's phase."""
    slot, sample = jnp.divmod(r, tile.per_slot)
    steps = (sample + fraction) * (DECIMATED_SLOT / tile.per_slot)
    first = (slot + MARGIN) * DECIMATED_SLOT + jnp.floor(steps).astype(jnp.int32) + PADDING - BEFORE
    places = first[:, None] + np.arange(EXCERPT, dtype=np.int32)
    return jax.vmap(steps_of)(tile).take(places, axis=1, mode="clip"), steps - jnp.floor(steps)


def _templates(beats: BeatWindow, count: Int[Array, ""], weights: Weights) -> Templates:
    order, usable = true_first(beats.present)
    beat = order.take(sampled_places(usable), mode="clip")
    excerpts, phase, rr_s, present = (x.take(beat, axis=x.ndim // 2, mode="clip") for x in beats)
    rr_s = jnp.where(np.arange(SAMPLED) % SAMPLE_RUN > 0, rr_s, jnp.nan)
    templates = record_templates(BeatWindow(excerpts, phase, rr_s, present), weights)
    return templates._replace(are_given=(count > WINDOW_BEATS[-1]) & (usable >= SAMPLED))


def _verdicts(beats: BeatWindow, count: Int[Array, ""]) -> Verdict:
    """The classifier's verdicts on all beats.

    The windows are those of `overlapping_windows`, and spare ones repeat the last.
    """
    capacity = len(beats.phase)
    size = min(WINDOW_BEATS[-1], capacity)
    step = WINDOW_BEATS[-1] - 2 * WINDOW_HALO
    number = np.arange(1 + ceil_div(capacity - size, step), dtype=np.int32)
    beyond = jnp.maximum(count - size, 0)
    last = (beyond + step - 1) // step
    first = jnp.minimum(number, last) * beyond // jnp.maximum(last, 1)
    row = first[:, None] + np.arange(size, dtype=np.int32)
    windows = BeatWindow(beats.excerpts[:, row].swapaxes(0, 1), *(x[row] for x in beats[1:]))
    weights: Any = held_weights(LABELLER.weights or "", None)
    templates = _templates(beats, count, weights) if capacity > size else None
    verdicts = jax.vmap(lambda window: label_window(window, templates, weights))(windows)

    beat = np.arange(capacity, dtype=np.int32)
    own_first = (first[1:] + first[:-1] + size) // 2
    window = jnp.minimum((beat[:, None] >= own_first).sum(axis=1), last)
    return Verdict(*(x[window, beat - first[window]] for x in verdicts))


def _sustained(likely: Mask, usable: Mask, r: Int[Array, " capacity"], shortest: float) -> Mask:
    """As `runs.sustained`, with `shortest` in samples."""
    inside, run, runs = usable & likely, jnp.cumsum(usable & ~likely), len(r) + 1
    beats = jax.ops.segment_sum(inside.astype(jnp.int32), run, runs)[run]
    start = jax.ops.segment_min(jnp.where(inside, r, r.max()), run, runs)[run]
    stop = jax.ops.segment_max(jnp.where(inside, r, 0), run, runs)[run]
    is_long = (stop - start >= shortest) | (2 * beats > usable.sum())
    return inside & (beats > FEWEST_INTERVALS) & is_long
