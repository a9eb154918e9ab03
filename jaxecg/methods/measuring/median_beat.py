"""The median beat of each lead, from the beats of the dominant shape that are on time and clean.

Up to 16 beats of a ten-second strip are aligned on their marks, to the nearest sample. Their
baseline wander is removed, and their median is taken sample by sample. These beats are left out:

- An incomplete one. It lies in unusable signal, or within about 0.3 s of the record's start or 0.5
  s of its end.
- A premature one. Its RR interval is below 80% of the usual one.
- One of another shape. Its QRS, over all leads, differs from the commonest shape.
- A noisy one, in that lead only. It is flat, or differs from the other beats 2.5 times as much as
  is usual in that lead.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.medians import median_of_rows, quantile_of_rows
from jaxecg.dsp.sparse import true_first
from jaxecg.dsp.windows import take_windows
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.measuring.clipping import is_clipped
from jaxecg.methods.measuring.pacing import has_spikes
from jaxecg.methods.measuring.parameters import BEAT_SLOTS, MOST_BEATS, R_SLOTS, MeasureParameters
from jaxecg.slots import SLOT_S, to_samples

#: A strip's rhythm is judged from this many beats, which is 270 a minute.
_LISTED = 48
#: The usual RR interval is this quantile, which in bigeminy is the longer of the two.
_USUAL_QUANTILE = 0.65
#: Shapes are compared between these times from R, as the means of so many parts.
_QRS_S, _QRS_PARTS = (-0.08, 0.11), 12
#: Noise adds this many times the distance between a beat and its likest to the limit of a shape.
_ALLOWANCE, _MOST_ALLOWANCE = 3.0, 0.3
#: A lead's weight in the comparison grows no further once that distance is below this.
_LEAST_DISTANCE = 0.02
#: A beat is flat in a lead if its QRS has less than this share of the energy of the largest.
_FLAT_SHARE = 1e-4
#: A beat's own time, before and after R: so many seconds, or at most this share of the interval.
_OWN_BEFORE, _OWN_AFTER = (0.28, 0.25), (0.5, 0.6)
#: A small lead may have up to this many times the noise that its own height allows.
_SMALL_LEAD = 2.2
#: The standard error of a median over that of a mean.
_MEDIAN_ERROR = 1.25


class MedianBeat(NamedTuple):
    """The median beat of each lead. Its level is arbitrary, and its unit that of the signal."""

    samples: Float[Array, "leads n"]
    #: The standard error of its samples.
    noise: Float[Array, " leads"]
    #: The beats that went into each lead, and those of the dominant shape.
    used: Float[Array, " leads"]
    beats: Float[Array, ""]
    #: The usual interval from such a beat to the next of any shape, in slots.
    interval: Float[Array, ""]
    #: The median change from one RR interval to the next, as a share of the usual one.
    irregularity: Float[Array, ""]
    #: The share of its strips in which each lead is clipped, and that in which there is pacing.
    clipped: Float[Array, " leads"]
    paced: Float[Array, ""]


def median_of_strip(
    tile: Tile, anchors: Int[Array, " slots"], params: MeasureParameters
) -> MedianBeat:
    """The median beat of a tile of (leads, samples) that holds about ten seconds."""
    per_slot, leads = tile.per_slot, len(tile.samples)
    slot, count = true_first(anchors >= 0)
    slot, number = slot[:_LISTED].clip(max=len(anchors) - 1), jnp.arange(_LISTED, dtype=jnp.int32)
    r, has_next = anchors[slot], number + 1 < jnp.minimum(count, _LISTED)
    following = (jnp.roll(r, -1) - r).astype(jnp.float32)
    usual = quantile_of_rows(following, has_next, _USUAL_QUANTILE)
    is_premature = jnp.roll(has_next & (following < params.premature * usual), 1)
    recorded = tile.recorded.any(axis=0)
    is_whole = recorded[(slot - 2).clip(0)] & recorded[(slot + 3).clip(max=len(anchors) - 1)]
    is_fit = (number < count) & is_whole & ~is_premature
    interval = jnp.minimum(quantile_of_rows(following, is_fit & has_next, 0.5), 1e6) / per_slot
    change = jnp.abs(jnp.diff(following)) / usual
    irregularity = quantile_of_rows(change, has_next[1:], 0.5).clip(max=1)

    chosen, count = true_first(is_fit)
    start = r[chosen[:MOST_BEATS].clip(max=_LISTED - 1)] - round(R_SLOTS * per_slot)
    n, width = tile.samples.shape[1], BEAT_SLOTS * per_slot
    starts = start.clip(0, n - width) + n * np.arange(leads, dtype=np.int32)[:, None]
    beats = stored(take_windows(tile.samples.ravel(), stored(starts.ravel()), width))
    beats = beats.reshape(leads, MOST_BEATS, -1)
    present = jnp.broadcast_to((number[:MOST_BEATS] < count)[:, None], (MOST_BEATS, leads))
    beat = _median(beats, present, start, interval, irregularity, params)[0]
    gain = jnp.where(is_clean(beat, params), 1 / qrs_height(beat.samples), 0)
    return beat._replace(
        clipped=is_clipped(tile.samples, per_slot).astype(jnp.float32),
        paced=has_spikes(beats, present[:, 0], gain).astype(jnp.float32),
    )


def median_of_strips(strips: MedianBeat, params: MeasureParameters) -> MedianBeat:
    """The median of a record's MOST_BEATS median beats, of which spare ones have no beats."""
    interval = quantile_of_rows(strips.interval, strips.beats > 0, 0.5).clip(max=1e6)
    irregularity = quantile_of_rows(strips.irregularity, strips.beats > 0, 0.5).clip(max=1)
    # A strip in which a lead is noisy has no say in that lead, if it is clean in any.
    is_sound = is_clean(strips, params) & (strips.used >= params.least_beats)
    has_say = (strips.used > 0) & (is_sound | ~is_sound.any(axis=0))
    no_time = jnp.zeros(MOST_BEATS, jnp.int32)
    joined, dominant, used = _median(
        strips.samples.swapaxes(0, 1), has_say, no_time, interval, irregularity, params
    )
    own_noise = jnp.sqrt((used * strips.noise**2).sum(axis=0)) / jnp.maximum(joined.used, 1)
    return joined._replace(
        # Strips also differ because the heart changes, which is no noise.
        noise=own_noise,
        used=(used * strips.used).sum(axis=0),
        beats=(dominant * strips.beats).sum(),
        clipped=(used * strips.clipped).sum(axis=0) / jnp.maximum(joined.used, 1),
        paced=(dominant * strips.paced).sum() / jnp.maximum(joined.beats, 1),
    )


def is_clean(beat: MedianBeat, params: MeasureParameters) -> Bool[Array, "... leads"]:
    """Whether each lead's noise is low enough.

    A lead that lies across the heart's axis is small, and is judged more by the others' size.
    """
    height = qrs_height(beat.samples)
    usual = height.mean(axis=-1, keepdims=True)
    return beat.noise < params.noisy_lead * usual.clip(height, _SMALL_LEAD * height)


def qrs_height(beats: Float[Array, "... n"]) -> Float[Array, "..."]:
    return jnp.ptp(beats[..., qrs_span(beats.shape[-1] // BEAT_SLOTS)], axis=-1)


def own_time(interval: Float[Array, ""], per_slot: int) -> Bool[Array, " n"]:
    """The samples of a beat that its neighbours' complexes do not reach."""
    time = np.arange(BEAT_SLOTS * per_slot, dtype=np.float32) / per_slot - R_SLOTS
    before, after = (
        jnp.minimum(seconds / SLOT_S, share * interval)
        for seconds, share in (_OWN_BEFORE, _OWN_AFTER)
    )
    return jnp.logical_and(time >= -before, time <= after)


def qrs_span(per_slot: int) -> slice:
    r, (before, after) = round(R_SLOTS * per_slot), _QRS_S
    return slice(r - to_samples(-before, per_slot), r + to_samples(after, per_slot))


def _outlines(beats: Float[Array, "leads beats n"]) -> Float[Array, "leads beats parts"]:
    """Each QRS in a few numbers, without its level and slope."""
    qrs = beats[..., qrs_span(beats.shape[2] // BEAT_SLOTS)]
    time = np.linspace(-1, 1, qrs.shape[2])
    parts = np.abs(time[:, None] - np.linspace(-1, 1, _QRS_PARTS)) * (_QRS_PARTS - 1) / 2
    parts = np.maximum(1 - parts, 0)
    line, _ = np.linalg.qr(np.stack([np.ones_like(time), time], axis=1))
    return matmul(qrs - qrs[..., :1], parts - line @ (line.T @ parts))


def _dominant(
    outlines: Float[Array, "beats leads parts"], shown: Bool[Array, "beats leads"], limit: float
) -> Bool[Array, " beats"]:
    """The beats like the one that most are like. Leads count by how well their beats repeat."""
    parts = stored(outlines.T)
    shared, energy = stored(sum(x[:, None] * x[..., None] for x in parts)), (parts**2).sum(axis=0)
    distance = 1 - 2 * shared / (energy[:, None] + energy[..., None] + 1e-30)
    both = shown.T[:, None] & shown.T[..., None]
    likest = jnp.where(both & ~np.eye(len(shown), dtype=bool), distance, 1).min(axis=2)
    scatter = quantile_of_rows(likest.T, shown, 0.5).clip(0, 1)
    weight = both / (scatter[:, None, None] + _LEAST_DISTANCE) ** 2
    share = weight / (weight.sum(axis=0) + 1e-30)
    allowance = jnp.minimum(_ALLOWANCE * (share * scatter[:, None, None]).sum(0), _MOST_ALLOWANCE)
    excess = jnp.where(both.any(axis=0), (share * distance).sum(0) / (limit + allowance), jnp.inf)
    return excess[jnp.argmax((1 / (1 + excess**2)).sum(axis=1))] < 1


def _median(
    beats: Float[Array, "leads beats n"],
    present: Bool[Array, "beats leads"],
    start: Int[Array, " beats"],
    interval: Float[Array, ""],
    irregularity: Float[Array, ""],
    params: MeasureParameters,
) -> tuple[MedianBeat, Bool[Array, " beats"], Bool[Array, "beats leads"]]:
    """The median beat, the beats of the dominant shape, and those that went into each lead."""
    outlines = _outlines(beats).swapaxes(0, 1)
    # In units of each lead's own size, so that no square leaves the range of float32.
    size = jnp.where(present, jnp.abs(outlines).max(axis=2), 0).max(axis=0) + 1e-30
    outlines /= size[:, None]
    shown = present & ((outlines**2).sum(axis=2) > _FLAT_SHARE)
    dominant = _dominant(outlines, shown, params.other_shape)
    shown &= dominant[:, None]

    in_own_beat = own_time(interval, beats.shape[2] // BEAT_SLOTS).astype(jnp.float32)
    # XLA would count a plain range anew in every row, and without vector instructions.
    time = np.arange(beats.shape[2], dtype=np.float32) + 0.5
    time -= (in_own_beat * time).sum() / in_own_beat.sum()
    fit = jnp.stack(
        [in_own_beat / in_own_beat.sum(), in_own_beat * time / (in_own_beat * time**2).sum()],
        axis=1,
    )
    # A CPU takes three times as long for both columns at once.
    lines = jnp.concatenate(
        [matmul(beats, coefficients[:, None]) for coefficients in fit.T], axis=2
    )
    level_beats = beats - lines[..., :1] - lines[..., 1:] * time
    level, slope = lines.T

    share = shown / jnp.maximum(shown.sum(axis=0, dtype=jnp.float32), 1)
    mean = jax.vmap(matmul)(share.T, level_beats)
    residual = matmul(((level_beats - mean[:, None]) / size[:, None, None]) ** 2, fit[:, :1])[
        ..., 0
    ].T
    usual = quantile_of_rows(residual, shown, 0.5).clip(max=1e30)
    used = shown & (residual <= params.noisy_beat**2 * usual + 1e-12)
    count = used.sum(axis=0, dtype=jnp.float32)

    # The beats' common slope is their own, except for the drift from the first to the last.
    own_slope = (used * slope).sum(axis=0) / jnp.maximum(count, 1) - _drift(level, start, used)
    samples = (
        median_of_rows(level_beats.swapaxes(0, 1), used[..., None]) + own_slope[:, None] * time
    )
    noise = _MEDIAN_ERROR * size * jnp.sqrt(usual / jnp.maximum(count - 1, 1)) * (count > 0)
    alike = dominant.sum(dtype=jnp.float32)
    beat = MedianBeat(samples, noise, count, alike, interval, irregularity, 0 * count, 0 * alike)
    return beat, dominant, used


def _drift(
    level: Float[Array, "beats leads"],
    start: Int[Array, " beats"],
    used: Bool[Array, "beats leads"],
) -> Float[Array, " leads"]:
    """The change of level in a sample."""
    time = start[:, None].astype(jnp.float32)
    first, last = jnp.where(used, time, 1e30).min(axis=0), jnp.where(used, time, -1).max(axis=0)
    change = (used * (level * (time == last) - level * (time == first))).sum(axis=0)
    return jnp.where(last > first, change / (last - first), 0)
