"""The wide network of `fusion`, which scores the few candidates that are in doubt.

It sees a longer and a finer stretch of signal, and which neighbours are the candidate's twins in
shape and size. Its last layers are in `context`. The doubtful candidates of a whole batch are
scored together, so the work follows their number. The weights depend on the constants below.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import sparing, stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.peaks import row_peaks
from jaxecg.dsp.resample import window_matrix
from jaxecg.dsp.sparse import Rows, member_windows, update_chosen
from jaxecg.methods.common.decimation import DECIMATED_SLOT, TRIM
from jaxecg.methods.common.layers import Weights, compress, dense, relu
from jaxecg.methods.common.marks import EMPTY_LOGIT
from jaxecg.methods.common.tile import Tile, rescale_index
from jaxecg.methods.fusion.candidates import EMPTY_LOG_SIZE, Candidates
from jaxecg.methods.fusion.context import (
    OVERLAP,
    PSEUDO_COUNT,
    REACH,
    SLOTS_APART,
    Neighbours,
    in_context,
)
from jaxecg.methods.fusion.narrow import Scores

#: The places from which it chooses R's, in samples at 90 Hz from the candidate: ±0.13 s.
PLACES = np.arange(-12, 13, dtype=np.float32)

#: The slots on either side from which it gets the narrow network's hidden values.
_NEAR = 1
#: Samples of the waveform at 90 Hz before the candidate, and in all. They show P and T.
_BEFORE, _WAVEFORM_POINTS = 20, 56
#: The original samples are read at 180 Hz over 0.27 s, in this many pairs of slopes.
_FINE_POINTS = 24
#: These bring the views, in the units of the candidate's window, to about unit height.
_WAVEFORM_GAIN, _SLOPE_GAIN, _BEND_GAIN = 0.7, 1.5, 2.5
#: A neighbour is half a twin if its shape differs by this share of the candidate's energy.
_HALF_A_TWIN = 0.3
#: The logarithm of a ratio of sizes is cut off here: 20 times.
_LOG_RATIO_LIMIT = 3
#: Steps of the loop if every candidate were in doubt. About one in a hundred is.
_MOST_STEPS = 224
#: A sparing program has room for this share of them. For all, it would do four times the work.
_SPARING_ROOM = 1 / 8


class Sources(NamedTuple):
    """All that the wide network reads. In use, each field has a leading axis of tiles."""

    samples: Float[Array, "... n"]
    decimated: Float[Array, "... m"]
    window_scale: Float[Array, "... slots"]
    hidden: Float[Array, "... slots channels"]
    shape: Float[Array, "... slots channels"]
    #: The rest has REACH empty slots more at each end, so a slot's neighbours begin at its number.
    in_slot: Int[Array, "... padded"]
    logit: Float[Array, "... padded"]
    log_size: Float[Array, "... padded"]


class Inputs(NamedTuple):
    """The wide network's inputs, for k doubtful candidates in the order of time."""

    #: What does not depend on which neighbours are beats.
    views: Float[Array, "k inputs"]
    neighbours: Neighbours


class Opinion(NamedTuple):
    """The wide network's outputs, all logits."""

    #: After each layer of context. The last one counts.
    is_beat: Float[Array, "layers k"]
    too_fast: Float[Array, " k"]
    #: The logit that R lies at each of PLACES.
    place: Float[Array, "places k"]


def sources_of(tile: Tile, candidates: Candidates, scores: Scores) -> Sources:
    def padded(x: Array, fill: float) -> Array:
        return jnp.pad(stored(x), REACH, constant_values=fill)

    return Sources(
        tile.samples,
        candidates.decimated,
        candidates.window_scale,
        scores.hidden,
        scores.shape,
        padded(candidates.position & (DECIMATED_SLOT - 1), 0),
        padded(jnp.where(candidates.eligible, scores.logit, EMPTY_LOGIT), EMPTY_LOGIT),
        padded(candidates.log_size, EMPTY_LOG_SIZE),
    )


def _rows(x: Array, tile: Int[Array, " k"], first: Int[Array, " k"], count: int) -> Array:
    """So many rows of each tile's `x`, end to end."""
    width = math.prod(x.shape[2:])
    return stored(member_windows(x.reshape(len(x), -1), tile, first * width, count * width))


def network_inputs(tiles: Sources, tile: Int[Array, " k"], slot: Int[Array, " k"]) -> Inputs:
    scale = _rows(tiles.window_scale, tile, slot, 1)
    position = stored(slot * DECIMATED_SLOT + _rows(tiles.in_slot, tile, slot + REACH, 1)[:, 0])
    around = _neighbours(tiles, tile, slot, scale)
    views = [
        *_signal(tiles, tile, position, scale),
        compress(_rows(tiles.hidden, tile, slot - _NEAR, 2 * _NEAR + 1)),
        around.twin,
        around.twin * around.lag,
        around.log_ratio / 2,
        jnp.log((around.twin**2).sum(axis=1, keepdims=True) + PSEUDO_COUNT),
    ]
    return Inputs(stored(jnp.concatenate(list(map(stored, views)), axis=1)), around)


def _signal(
    tiles: Sources, tile: Int[Array, " k"], position: Int[Array, " k"], scale: Float[Array, "k 1"]
) -> list[Float[Array, "k points"]]:
    """The waveform, and where the original samples are steep and where sharply bent."""
    waveform = _rows(tiles.decimated, tile, position - TRIM - _BEFORE, _WAVEFORM_POINTS)
    level = stored(waveform[:, _BEFORE, None])
    per_slot = tiles.samples.shape[1] // tiles.window_scale.shape[1]
    width = per_slot * _FINE_POINTS // DECIMATED_SLOT
    start = rescale_index(position, DECIMATED_SLOT, per_slot) - width // 2
    slope = matmul(_rows(tiles.samples, tile, start, width) - level, _slope_matrix(width))
    first, second, third = (slope[:, k : k + _FINE_POINTS] for k in (0, _FINE_POINTS + 1, 1))
    return [
        compress(_WAVEFORM_GAIN * scale * (waveform - level)),
        compress(_SLOPE_GAIN * jnp.abs(scale) * (jnp.abs(second) + jnp.abs(third))),
        compress(_BEND_GAIN * jnp.abs(scale) * (jnp.abs(second - first) + jnp.abs(third - second))),
    ]


def _neighbours(
    tiles: Sources, tile: Int[Array, " k"], slot: Int[Array, " k"], scale: Float[Array, "k 1"]
) -> Neighbours:
    in_slot, logit, log_size = (_rows(x, tile, slot, 2 * REACH) for x in tiles[-3:])
    shape = stored(_rows(tiles.shape, tile, slot, 1) * scale)
    # Beyond a tile's ends these are other shapes, which `is_other` leaves out.
    rows = (tile * tiles.shape.shape[1] + slot)[:, None] + SLOTS_APART
    shapes = stored(tiles.shape.reshape(-1, shape.shape[1]).take(stored(rows), axis=0, mode="clip"))
    distance = stored(((shapes * scale[..., None] - shape[:, None]) ** 2).sum(axis=2))
    distance /= stored((shape**2).sum(axis=1, keepdims=True) * _HALF_A_TWIN + 1e-12)

    is_other = (log_size > EMPTY_LOG_SIZE) & (SLOTS_APART != 0)
    log_ratio = (log_size - log_size[:, REACH, None]).clip(-_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT)
    return Neighbours(
        slot=tile * tiles.logit.shape[1] + slot,
        chance=stored(jax.nn.sigmoid(logit)),
        twin=stored(jnp.where(is_other, 2 / (1 + distance), 0)),
        lag=stored((in_slot - in_slot[:, REACH, None]).astype(jnp.float32) * (2 / DECIMATED_SLOT)),
        log_ratio=stored(jnp.where(is_other, log_ratio, -_LOG_RATIO_LIMIT)),
    )


def _slope_matrix(samples: int) -> Float[np.ndarray, "samples slopes"]:
    """The matrix that turns samples into slopes.

    The even slopes come first and then the odd ones, since a stride is slow to read.
    """
    slopes = np.diff(window_matrix(samples, 2 * _FINE_POINTS + 2))
    return np.hstack([slopes[:, ::2], slopes[:, 1::2]])


def network(weights: Weights, inputs: Inputs) -> Opinion:
    hidden = relu(dense(weights, "wide_in", inputs.views))
    state = relu(dense(weights, "wide_hidden", hidden))
    state, is_beat = in_context(weights, state, inputs.neighbours)
    outputs = dense(weights, "wide_out", state).T
    return Opinion(is_beat, outputs[0], outputs[1:])


def _likeliest_place(logit: Float[Array, "places k"]) -> Float[Array, " k"]:
    """The likeliest place of R. A mean over all places would lie between R and S, or R and T."""
    top, row = row_peaks(logit, axis=0)
    likeliest = row.astype(jnp.float32) + PLACES[0]
    weight = stored((jnp.abs(PLACES[:, None] - likeliest) <= 1) * jnp.exp(logit - top))
    return (weight * PLACES[:, None]).sum(axis=0) / weight.sum(axis=0)


def _predictions(
    weights: Weights, tiles: Sources, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> Rows:
    is_beat, too_fast, place = network(weights, network_inputs(tiles, tile, slot))
    return [x[OVERLAP:-OVERLAP] for x in (is_beat[-1], _likeliest_place(place), too_fast)]


def rescore(
    weights: Weights, sources: Sources, scores: Scores, doubtful: Bool[Array, " slots"]
) -> Rows:
    """Each candidate's logit and offset; for a doubtful one also the logit of too fast a heart.

    That is NaN for one that a sparing program had no room for.
    """
    astray = jnp.where(doubtful, jnp.nan, scores.astray) if sparing.value else scores.astray
    return update_chosen(
        _predictions,
        doubtful,
        [scores.logit, scores.offset, astray],
        sources,
        shared=({name: x for name, x in weights.items() if name.startswith("wide")},),
        context=OVERLAP,
        most_steps=_MOST_STEPS,
        room=_SPARING_ROOM if sparing.value else 1,
    )
