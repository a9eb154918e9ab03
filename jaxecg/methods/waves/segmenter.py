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
from jaxecg.methods.common.layers import compress, convolve, dense, relu
from jaxecg.methods.common.pooling import pooled, spread
from jaxecg.methods.common.tile import Tile, Weights, regridded
from jaxecg.methods.waves.parameters import SegmenterParameters
from jaxecg.slots import SLOT_S, to_samples

#: Samples, frames and scores in a slot.
RATE, FRAMES, SCORES = 48, 8, 32
#: Each wave's points, and the scores before and after R in which they may lie.
WAVES = (
    (("p_on", "p_peak", "p_off"), 88, 0),
    (("qrs_on", "qrs_off"), 40, 40),
    (("t_on", "t_peak", "t_off"), 0, 136),
)
POINTS = tuple(name for names, _, _ in WAVES for name in names)
FINE_DILATIONS, COARSE_DILATIONS = (1, 2, 1), (1, 2, 4, 8)
#: Frames that make one coarse frame.
STRIDE = 4
_PAD = 5
_NO_SCORE = -30.0


class Scene(NamedTuple):
    """What the read-out needs. `scores` has `_PAD` more slots at each end."""

    scores: Float[Array, " scores*points"]
    place: Float[Array, " slots"]
    before: Float[Array, " slots"]
    after: Float[Array, " slots"]


def _inputs(tile: Tile, anchors: Int[Array, " slots"]) -> Float[Array, "frames 16"]:
    """The signal and its slope in units of the QRS around, and the time between the beats."""
    x = regridded(tile.samples, tile.per_slot, RATE)
    rows, live = x.reshape(-1, RATE), tile.live.astype(jnp.float32)
    height = rows.max(axis=1) - rows.min(axis=1)
    counted = live * (height > 0) * jnp.where(anchors >= 0, 1, jnp.float32(1e-3))
    usual = pooled(counted * jnp.log(height + 1e-30), 2) / (pooled(counted, 2) + 1e-12)
    scale = (live * spread(jnp.exp(-usual)))[:, None]
    mean = window_sum(rows.mean(axis=1) * live, -3, 2) / jnp.maximum(window_sum(live, -3, 2), 1)
    baseline = mean[:, None] + (shift(mean, -1) - mean)[:, None] * (np.arange(RATE) / RATE).astype(
        "f"
    )
    level = compress(8 * scale * (rows - baseline))
    slope = compress(30 * scale * (x - shift(x, 1)).reshape(-1, RATE))

    place = places(anchors, tile.per_slot)
    back, ahead = nearest_beats(place)
    time = ((np.arange(FRAMES) + 0.5) / FRAMES).astype(np.float32)
    passed = time - place[:, None]
    since = jnp.where(passed >= 0, passed, back[:, None] + time)
    until = jnp.where(passed < 0, -passed, ahead[:, None] - time)
    near = jnp.maximum(1 - 2 * jnp.minimum(since, until), 0)
    timing = [
        1.5 / (1 + since / 2),
        1.5 / (1 + until / 2),
        near,
        jnp.broadcast_to(live[:, None], near.shape),
    ]
    frames = len(live) * FRAMES
    columns = [level, slope, jnp.stack(timing, axis=2)]
    return jnp.concatenate([column.reshape(frames, -1) for column in columns], axis=1)


def network(weights: Weights, inputs: Float[Array, "frames 16"]) -> Float[Array, "scores points"]:
    # Dead frames are kept at zero, so that the empty rest of a tile has no influence.
    live = inputs[:, -1:]
    fine = convolve(weights, "stem", inputs, 1) * live
    fine += relu(convolve(weights, "fine0", fine, FINE_DILATIONS[0])) * live
    coarse = dense(weights, "down", fine.reshape(len(fine) // STRIDE, -1)) * live[::STRIDE]
    for number, dilation in enumerate(COARSE_DILATIONS):
        coarse += relu(convolve(weights, f"coarse{number}", coarse, dilation)) * live[::STRIDE]
    fine += dense(weights, "up", coarse).reshape(fine.shape) * live
    for number, dilation in enumerate(FINE_DILATIONS[1:], 1):
        fine += relu(convolve(weights, f"fine{number}", fine, dilation)) * live
    scores = jnp.where(live > 0, dense(weights, "head", fine), _NO_SCORE)
    return scores.reshape(-1, len(POINTS))


def set_scene(weights: Weights, tile: Tile, anchors: Int[Array, " slots"]) -> Scene:
    scores = network(weights, _inputs(tile, anchors)).reshape(-1)
    padded = jnp.pad(scores, _PAD * SCORES * len(POINTS), constant_values=_NO_SCORE)
    return Scene(padded, places(anchors, tile.per_slot), *gaps_between(anchors, tile.per_slot))


def windows(
    scenes: Scene, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> list[tuple[Float[Array, "k points n"], Float[Array, "k 1 n"]]]:
    """For each wave of the given beats: its points' scores, and their times in slots from R."""
    place, before, after = (jnp.nan_to_num(member_windows(x, tile, slot, 1)) for x in scenes[1:])
    within = (place[:, 0] * SCORES).astype(jnp.int32)
    result, first = [], 0
    for names, back, ahead in WAVES:
        start = ((slot + _PAD) * SCORES + within - back) * len(POINTS)
        scores = member_windows(scenes.scores, tile, start, (back + ahead) * len(POINTS))
        scores = scores.reshape(len(slot), -1, len(POINTS))[:, :, first : first + len(names)]
        time = (within[:, None] + np.arange(-back, ahead, dtype=np.float32)) / SCORES - place
        # No point lies in the complex of a neighbouring beat.
        free = (time > 0.4 - before) & (time < after - 0.15)
        result.append((jnp.where(free[:, None], scores.swapaxes(1, 2), _NO_SCORE), time[:, None]))
        first += len(names)
    return result


def _read_out(
    params: SegmenterParameters, scenes: Scene, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> Float[Array, "points k"]:
    points = []
    thresholds = (params.p_threshold, 0, params.t_threshold)
    for (scores, time), threshold in zip(windows(scenes, tile, slot), thresholds, strict=True):
        top, column = row_peaks(scores)
        chance = jnp.exp(scores - top[..., None])
        present = jax.nn.sigmoid(top + jnp.log(chance.sum(axis=2))).mean(axis=1, keepdims=True)
        distance = jnp.abs(np.arange(scores.shape[2], dtype=np.int32) - column[..., None])
        chance *= distance <= to_samples(params.spread_s, SCORES)
        mean = (chance * time).sum(axis=2) / chance.sum(axis=2)
        points.append(jnp.where(present >= threshold, mean, jnp.nan))
    return jnp.concatenate(points, axis=1).T


def delineate(
    tile: Tile, anchors: Int[Array, " slots"], params: SegmenterParameters, weights: Weights
) -> Waves:
    absent = jnp.full((len(POINTS), len(anchors)), jnp.nan, jnp.float32)
    scene = set_scene(weights, tile, anchors)
    points = update_chosen(partial(_read_out, params), anchors >= 0, absent, scene)
    named = dict(zip(POINTS, points, strict=True))
    return measure(tile, anchors, named | {"p_on": named["p_on"] - params.p_earlier_s / SLOT_S})
