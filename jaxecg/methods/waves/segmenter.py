"""The default delineator: a small convolutional network, read out at each given beat.

For each of eight points the network scores every instant. A beat's point is the mean of the
softmax over the time in which it may lie; "absent" takes part in that softmax with a score of 0.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.peaks import row_peaks
from jaxecg.dsp.sparse import Rows, member_windows, update_chosen
from jaxecg.dsp.windows import shift, window_max, window_sum
from jaxecg.methods.common.delineation import Waves, gaps_between, measure, nearest_beats, places
from jaxecg.methods.common.layers import Weights, compress, dense, separable
from jaxecg.methods.common.pooling import group_sum, to_slots
from jaxecg.methods.common.tile import Tile, resample_slots
from jaxecg.methods.waves.ensemble import Ensemble, Neighbours, ensemble_averages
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
#: The columns of `network_inputs`.
INPUTS = 32
EARLY_DILATIONS, COARSE_DILATIONS, LATE_DILATIONS = (1, 1), (1, 2, 4, 8, 1), (2, 1)
#: Frames that make one coarse frame.
STRIDE = 4
#: Slots added at each end of the scores, so that every beat's windows lie inside.
_PAD = 5
#: The score of an instant at which no point can lie.
NO_SCORE = -30.0
#: These bring the signal and its slope, in units of the QRS height, to about unit size.
_LEVEL_GAIN, _SLOPE_GAIN = 8, 30
#: In the usual QRS height, a slot without a beat has this weight; it counts only if no beat does.
_NO_BEAT_WEIGHT = 1e-3
#: No point lies within this many slots after the last R or before the next: in their complexes.
_AFTER_LAST_R, _BEFORE_NEXT_R = 0.4, 0.15
#: The beats within so many slots (2.8 s) vote on a P wave, each with a log-odds up to the second.
_VOTE_REACH, _SUREST_VOTE = 16, 4.0
#: The weight of their mean, for and against. A beat without P among sinus beats is common, and the
#: reverse is rare. Neither overrules a beat that is sure of itself.
_FOR_P, _AGAINST_P = 0.5, 1.0
#: In slots: how much QT truly varies between like beats (5 ms), and the time that a T wave needs.
_QT_VARIABILITY, _T_REACH = 0.03, 3


class ScoredTile(NamedTuple):
    """What the read-out needs. Times are in slots, and NaN in a slot without a beat."""

    #: For each point in turn, the score of each instant; `_PAD` more slots at each end.
    scores: Float[Array, " points*scores"]
    #: Where R lies in its slot.
    place: Float[Array, " slots"]
    rr_before: Float[Array, " slots"]
    rr_after: Float[Array, " slots"]


class Located(NamedTuple):
    """The network's view of each slot's beat, before anything is rounded; NaN without a beat."""

    #: In slots from R, and NaN for an absent wave.
    points: dict[str, Float[Array, " slots"]]
    #: The log-odds that the beat has a P wave, and a T wave.
    p_logit: Float[Array, " slots"]
    t_logit: Float[Array, " slots"]


def network_inputs(tile: Tile, anchors: Int[Array, " slots"]) -> Float[Array, "frames inputs"]:
    """The network's inputs.

    Each frame has six samples, their slopes, two ensemble averages of those, the rhythm, and
    `_timing`.
    """
    return _inputs_and_neighbours(tile, anchors)[0]


def _inputs_and_neighbours(
    tile: Tile, anchors: Int[Array, " slots"]
) -> tuple[Float[Array, "frames inputs"], Neighbours]:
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

    ahead, behind, irregularity, around = ensemble_averages(
        slope, tile.recorded, anchors, tile.per_slot, FRAMES
    )
    rhythm = jnp.stack([2 * ahead.support, 3 * irregularity], axis=1).repeat(FRAMES, axis=0)
    columns = [level, slope, *_described(ahead), *_described(behind), rhythm]
    columns.append(_timing(places(anchors, tile.per_slot), recorded))
    columns = [stored(x).reshape(len(recorded) * FRAMES, -1) for x in columns]
    return stored(jnp.concatenate(columns, axis=1)), around


def _described(
    ensemble: Ensemble,
) -> tuple[Float[Array, "slots rate"], Float[Array, "slots frames"]]:
    return ensemble.mean, compress(jnp.sqrt(ensemble.variance + 1e-16))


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


def network(
    weights: Weights, inputs: Float[Array, "frames inputs"]
) -> Float[Array, "scores points"]:
    # Frames without signal are kept at zero, so that the empty rest of a tile has no influence.
    recorded = inputs[:, -1:]
    fine = dense(weights, "stem", inputs) * recorded
    fine = separable(weights, "early", fine, EARLY_DILATIONS)
    coarse = dense(weights, "down", fine.reshape(len(fine) // STRIDE, -1)) * recorded[::STRIDE]
    coarse = separable(weights, "coarse", coarse, COARSE_DILATIONS)
    fine = (fine + dense(weights, "up", coarse).reshape(fine.shape)) * recorded
    fine = separable(weights, "late", fine, LATE_DILATIONS)
    scores = stored(jnp.where(recorded > 0, dense(weights, "head", fine), NO_SCORE))
    return scores.reshape(-1, len(POINTS))


def scored_tile(
    scores: Float[Array, "scores points"], anchors: Int[Array, " slots"], per_slot: int
) -> ScoredTile:
    padded = jnp.pad(
        stored(stored(scores).T), ((0, 0), (_PAD * SCORES,) * 2), constant_values=NO_SCORE
    )
    timing = places(anchors, per_slot), *gaps_between(anchors, per_slot)
    return ScoredTile(stored(padded).ravel(), *timing)


def windows(
    tiles: ScoredTile, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> list[tuple[Float[Array, "k points n"], Float[Array, "k 1 n"]]]:
    """The scores of the points of each wave of these beats, and their times in slots from R."""
    timing = (tiles.place, tiles.rr_before, tiles.rr_after)
    place, before, after = (jnp.nan_to_num(member_windows(x, tile, slot, 1)) for x in timing)
    within = (place[:, 0] * SCORES).astype(jnp.int32)
    result, first, instants = [], 0, tiles.scores.shape[1] // len(POINTS)
    for names, back, ahead in WAVES:
        rows = (first + np.arange(len(names), dtype=np.int32)) * instants
        start = ((slot + _PAD) * SCORES + within - back)[:, None] + rows
        scores = member_windows(tiles.scores, tile.repeat(len(names)), start.ravel(), back + ahead)
        scores = scores.reshape(len(slot), len(names), -1)
        time = (within[:, None] + np.arange(-back, ahead, dtype=np.float32)) / SCORES - place
        free = (time > _AFTER_LAST_R - before) & (time < after - _BEFORE_NEXT_R)
        result.append((jnp.where(free[:, None], scores, NO_SCORE), time[:, None]))
        first += len(names)
    return result


def _located(
    params: SegmenterParameters, scores: Float[Array, "k points n"], time: Float[Array, "k 1 n"]
) -> tuple[Float[Array, "k points"], Float[Array, "k points"], Float[Array, "k 1"]]:
    """A wave's points, the standard deviation of each, and the log-odds that it is there."""
    top, column = row_peaks(scores)
    odds = jnp.exp(scores - top[..., None])
    distance = jnp.abs(np.arange(scores.shape[2], dtype=np.int32) - column[..., None])
    near = odds * (distance <= to_samples(params.spread_s, SCORES))
    mean, total = (near * time).sum(axis=2) / near.sum(axis=2), odds.sum(axis=2)
    doubt = jnp.sqrt((odds * (time - mean[..., None]) ** 2).sum(axis=2) / total)
    return mean, doubt, (top + jnp.log(total)).mean(axis=1, keepdims=True)


def _read_out(
    params: SegmenterParameters, tiles: ScoredTile, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> Rows:
    """The points, the log-odds of P and of T, and the standard deviation of the end of T."""
    (p, p_doubt, p_logit), (qrs, _, _), (t, t_doubt, t_logit) = (
        _located(params, *window) for window in windows(tiles, tile, slot)
    )
    is_placed = p_doubt[:, ::2].max(axis=1, keepdims=True) <= params.p_doubt_s / SLOT_S
    t = jnp.where(jax.nn.sigmoid(t_logit) >= params.t_threshold, t, jnp.nan)
    return list(
        jnp.hstack([jnp.where(is_placed, p, jnp.nan), qrs, t, p_logit, t_logit, t_doubt[:, -1:]]).T
    )


def _among_neighbours(p_logit: Float[Array, " slots"]) -> Float[Array, " slots"]:
    """The log-odds of a P wave after the neighbours' vote.

    A faint P wave is likelier among beats that have one, and less likely among those without.
    """
    has_beat = (~jnp.isnan(p_logit)).astype(jnp.float32)
    vote = jnp.nan_to_num(p_logit).clip(-_SUREST_VOTE, _SUREST_VOTE)
    total, count = (window_sum(x, -_VOTE_REACH, _VOTE_REACH) - x for x in (vote, has_beat))
    mean = total / jnp.maximum(count, 1)
    return p_logit + jnp.where(mean > 0, _FOR_P * mean, _AGAINST_P * mean)


def _steadied(
    t_off: Float[Array, " slots"],
    doubt: Float[Array, " slots"],
    is_whole: Bool[Array, " slots"],
    around: Neighbours,
    params: SegmenterParameters,
) -> Float[Array, " slots"]:
    """The end of T, steadied by its neighbours.

    A doubtful end of T moves towards that of the like beats nearby. A sure one stays.
    """
    is_absent = jnp.isnan(t_off)
    # A NaN would spread through the gradient, though its value is not used.
    t_off, doubt = (jnp.where(is_absent, 0, x) for x in (t_off, doubt))
    is_known = is_whole & ~is_absent
    precision = jnp.where(is_known, 1 / (doubt**2 + _QT_VARIABILITY**2), 0)
    weight = around.weight * precision[around.slot] * (abs(around.lag) <= _VOTE_REACH * RATE)
    pull = (weight * (t_off[around.slot] - t_off[:, None])).sum(axis=1)
    excess = jnp.maximum(doubt**2 - (params.t_doubt_s / SLOT_S) ** 2, 0)
    move = excess * pull / (1 + weight.sum(axis=1) * (excess + _QT_VARIABILITY**2))
    return jnp.where(is_absent, jnp.nan, t_off + move)


def delineate(
    tile: Tile, anchors: Int[Array, " slots"], params: SegmenterParameters, weights: Weights
) -> Waves:
    return measure(tile, anchors, locate(tile, anchors, params, weights).points)


def locate(
    tile: Tile, anchors: Int[Array, " slots"], params: SegmenterParameters, weights: Weights
) -> Located:
    absent = [jnp.full(len(anchors), jnp.nan, jnp.float32)] * (len(POINTS) + 3)
    inputs, around = _inputs_and_neighbours(tile, anchors)
    scored = scored_tile(network(weights, inputs), anchors, tile.per_slot)
    *points, p_logit, t_logit, t_doubt = update_chosen(
        partial(_read_out, params), anchors >= 0, absent, scored
    )
    p_logit = _among_neighbours(p_logit)
    has_p = jax.nn.sigmoid(p_logit) >= params.p_threshold
    named = {
        name: jnp.where(has_p, x, jnp.nan) if name.startswith("p_") else x
        for name, x in zip(POINTS, points, strict=True)
    }
    named["p_on"] -= params.p_earlier_s / SLOT_S
    is_whole = ~window_max(~tile.recorded, 0, _T_REACH, True)
    t_off = _steadied(named["t_off"], t_doubt, is_whole, around, params)
    named["t_off"] = jnp.minimum(t_off, scored.rr_after - _BEFORE_NEXT_R)
    return Located(named, p_logit, t_logit)
