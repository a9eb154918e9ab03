"""The default delineator: a small convolutional network, read out at each given beat.

For each of eight points the network scores every instant. A beat's point is the mean of the
softmax over the time in which it may lie; "absent" takes part in that softmax with a score of 0.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.dsp.peaks import row_peaks
from jaxecg.dsp.sparse import member_windows, update_chosen
from jaxecg.dsp.windows import shift, window_sum
from jaxecg.methods.common.delineation import Waves, gaps_between, measure, nearest_beats, places
from jaxecg.methods.common.layers import Weights, compress, convolve, dense, relu
from jaxecg.methods.common.pooling import group_sum, to_slots
from jaxecg.methods.common.tile import Tile, resample_slots
from jaxecg.methods.waves.parameters import SegmenterParameters
from jaxecg.slots import SLOT_S, to_samples

#: In a slot there are this many samples (270 Hz), frames of the network, and scored instants.
RATE, FRAMES, SCORES = 48, 8, 32
#: Each wave's points, and how many scored instants before and after R they may lie.
WAVES = (
    (("p_on", "p_peak", "p_off"), 88, 0),
    (("qrs_on", "qrs_off"), 40, 40),
    (("t_on", "t_peak", "t_off"), 0, 136),
)
POINTS = tuple(name for names, _, _ in WAVES for name in names)
FINE_DILATIONS, COARSE_DILATIONS = (1, 2, 1), (1, 2, 4, 8)
#: Frames that make one coarse frame.
STRIDE = 4
#: Slots added at each end of the scores, so that every beat's windows lie inside.
_PAD = 5
#: The score of an instant at which no point can lie.
_NO_SCORE = -30.0
#: These bring the signal and its slope, in units of the QRS height, to about unit size.
_LEVEL_GAIN, _SLOPE_GAIN = 8, 30
#: In the usual QRS height, a slot without a beat has this weight; it counts only if no beat does.
_NO_BEAT_WEIGHT = 1e-3
#: No point lies within this many slots after the last R or before the next: in their complexes.
_AFTER_LAST_R, _BEFORE_NEXT_R = 0.4, 0.15


class ScoredTile(NamedTuple):
    """What the read-out needs. Times are in slots, and NaN in a slot without a beat."""

    #: For each instant in turn, the score of each point; `_PAD` more slots at each end.
    scores: Float[Array, " scores*points"]
    #: Where R lies in its slot.
    place: Float[Array, " slots"]
    rr_before: Float[Array, " slots"]
    rr_after: Float[Array, " slots"]


def _inputs(tile: Tile, anchors: Int[Array, " slots"]) -> Float[Array, "frames 16"]:
    """For each frame: six samples, their six slopes, and the four features of `_timing`."""
    x = resample_slots(tile.samples, tile.per_slot, RATE)
    rows, recorded = x.reshape(-1, RATE), tile.recorded.astype(jnp.float32)
    height = rows.max(axis=1) - rows.min(axis=1)
    weight = recorded * (height > 0) * jnp.where(anchors >= 0, 1, jnp.float32(_NO_BEAT_WEIGHT))
    log_height = group_sum(weight * jnp.log(height + 1e-30), 2) / (group_sum(weight, 2) + 1e-12)
    scale = (recorded * to_slots(jnp.exp(-log_height)))[:, None]

    # The baseline is a line through the means of the second around each slot's start.
    count = jnp.maximum(window_sum(recorded, -3, 2), 1)
    mean = window_sum(rows.mean(axis=1) * recorded, -3, 2) / count
    ramp = (np.arange(RATE) / RATE).astype(np.float32)
    baseline = mean[:, None] + (shift(mean, -1) - mean)[:, None] * ramp
    level = compress(_LEVEL_GAIN * scale * (rows - baseline))
    slope = compress(_SLOPE_GAIN * scale * (x - shift(x, 1)).reshape(-1, RATE))

    columns = [level, slope, _timing(places(anchors, tile.per_slot), recorded)]
    return jnp.concatenate([x.reshape(len(recorded) * FRAMES, -1) for x in columns], axis=1)


def _timing(
    place: Float[Array, " slots"], recorded: Float[Array, " slots"]
) -> Float[Array, "slots frames 4"]:
    """How close the last beat is, and the next; whether R is here; whether there is signal."""
    back, ahead = nearest_beats(place)
    time = ((np.arange(FRAMES) + 0.5) / FRAMES).astype(np.float32)
    past_own_beat = time - place[:, None]
    since = jnp.where(past_own_beat >= 0, past_own_beat, back[:, None] + time)
    until = jnp.where(past_own_beat < 0, -past_own_beat, ahead[:, None] - time)
    at_r = jnp.maximum(1 - 2 * jnp.minimum(since, until), 0)
    closeness = [1.5 / (1 + interval / 2) for interval in (since, until)]
    return jnp.stack([*closeness, at_r, jnp.broadcast_to(recorded[:, None], at_r.shape)], axis=2)


def network(weights: Weights, inputs: Float[Array, "frames 16"]) -> Float[Array, "scores points"]:
    # Frames without signal are kept at zero, so that the empty rest of a tile has no influence.
    recorded = inputs[:, -1:]
    fine = convolve(weights, "stem", inputs, 1) * recorded
    fine += relu(convolve(weights, "fine0", fine, FINE_DILATIONS[0])) * recorded
    coarse = dense(weights, "down", fine.reshape(len(fine) // STRIDE, -1)) * recorded[::STRIDE]
    for number, dilation in enumerate(COARSE_DILATIONS):
        coarse += relu(convolve(weights, f"coarse{number}", coarse, dilation)) * recorded[::STRIDE]
    fine += dense(weights, "up", coarse).reshape(fine.shape) * recorded
    for number, dilation in enumerate(FINE_DILATIONS[1:], 1):
        fine += relu(convolve(weights, f"fine{number}", fine, dilation)) * recorded
    scores = jnp.where(recorded > 0, dense(weights, "head", fine), _NO_SCORE)
    return scores.reshape(-1, len(POINTS))


def scored_tile(weights: Weights, tile: Tile, anchors: Int[Array, " slots"]) -> ScoredTile:
    scores = network(weights, _inputs(tile, anchors)).reshape(-1)
    padded = jnp.pad(scores, _PAD * SCORES * len(POINTS), constant_values=_NO_SCORE)
    return ScoredTile(padded, places(anchors, tile.per_slot), *gaps_between(anchors, tile.per_slot))


def windows(
    tiles: ScoredTile, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> list[tuple[Float[Array, "k points n"], Float[Array, "k 1 n"]]]:
    """For each wave of the given beats: its points' scores, and their times in slots from R."""
    timing = (tiles.place, tiles.rr_before, tiles.rr_after)
    place, before, after = (jnp.nan_to_num(member_windows(x, tile, slot, 1)) for x in timing)
    within = (place[:, 0] * SCORES).astype(jnp.int32)
    result, first = [], 0
    for names, back, ahead in WAVES:
        start = ((slot + _PAD) * SCORES + within - back) * len(POINTS)
        scores = member_windows(tiles.scores, tile, start, (back + ahead) * len(POINTS))
        scores = scores.reshape(len(slot), -1, len(POINTS))[:, :, first : first + len(names)]
        time = (within[:, None] + np.arange(-back, ahead, dtype=np.float32)) / SCORES - place
        free = (time > _AFTER_LAST_R - before) & (time < after - _BEFORE_NEXT_R)
        result.append((jnp.where(free[:, None], scores.swapaxes(1, 2), _NO_SCORE), time[:, None]))
        first += len(names)
    return result


def _read_out(
    params: SegmenterParameters, tiles: ScoredTile, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> Float[Array, "points k"]:
    points = []
    thresholds = (params.p_threshold, 0, params.t_threshold)
    for (scores, time), threshold in zip(windows(tiles, tile, slot), thresholds, strict=True):
        top, column = row_peaks(scores)
        probability = jnp.exp(scores - top[..., None])
        present = jax.nn.sigmoid(top + jnp.log(probability.sum(axis=2))).mean(axis=1, keepdims=True)
        distance = jnp.abs(np.arange(scores.shape[2], dtype=np.int32) - column[..., None])
        probability *= distance <= to_samples(params.spread_s, SCORES)
        mean = (probability * time).sum(axis=2) / probability.sum(axis=2)
        points.append(jnp.where(present >= threshold, mean, jnp.nan))
    return jnp.concatenate(points, axis=1).T


def delineate(
    tile: Tile, anchors: Int[Array, " slots"], params: SegmenterParameters, weights: Weights
) -> Waves:
    absent = jnp.full((len(POINTS), len(anchors)), jnp.nan, jnp.float32)
    scored = scored_tile(weights, tile, anchors)
    points = update_chosen(partial(_read_out, params), anchors >= 0, absent, scored)
    named = dict(zip(POINTS, points, strict=True))
    return measure(tile, anchors, named | {"p_on": named["p_on"] - params.p_earlier_s / SLOT_S})
