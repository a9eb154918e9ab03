"""The second network of `fusion`: a closer look at the few doubtful candidates.

It sees a wider and a finer stretch of signal, and what the scorer made of the surrounding seconds:
the rhythm, and the shape and size of the beats. The constants are part of what the weights learnt.

The doubtful candidates of a whole batch are reviewed together. So each field of a `ScoredTile`
comes with a leading axis of tiles here, and k candidates are named by their `tile` and `slot`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.resample import window_matrix
from jaxecg.dsp.sparse import member_windows
from jaxecg.methods.common.layers import Weights, compress, dense, relu
from jaxecg.methods.common.tile import Tile, rescale_index
from jaxecg.methods.fusion.candidates import DECIMATED_SLOT, EMPTY_LOG_SIZE, TRIM, Candidates
from jaxecg.methods.fusion.rhythm import (
    LOGIT_UNIT,
    REACH,
    Neighbours,
    RhythmFeatures,
    nearest_beats,
    rhythm_features,
)

#: Slots on either side whose candidates are shown one by one.
_NEAR = 4
#: The points in each view of the signal.
_WAVEFORM_POINTS, _SLOPE_POINTS, _QRS_POINTS = (
    4 * DECIMATED_SLOT,
    2 * DECIMATED_SLOT,
    DECIMATED_SLOT,
)
#: These bring each view, divided by the candidate's size, to about unit height.
_WAVEFORM_GAIN, _SLOPE_GAIN, _QRS_GAIN = 0.2, 0.7, 0.3
#: The scorer's logits, and log ratios of sizes (20 times), are cut off here.
_LOGIT_LIMIT, _LOG_RATIO_LIMIT = 8, 3


class ScoredCandidates(NamedTuple):
    #: Index in the tile at 90 Hz.
    position: Int[Array, "... slots"]
    logit: Float[Array, "... slots"]
    log_size: Float[Array, "... slots"]
    sign: Float[Array, "... slots"]


class ScoredTile(NamedTuple):
    """All that the review reads."""

    samples: Float[Array, "... n"]
    decimated: Float[Array, "... m"]
    #: With REACH empty slots added at each end, so that every candidate has all its neighbours.
    candidates: ScoredCandidates


class ReviewFeatures(NamedTuple):
    """In the order of the network's inputs. Signal is upright, in units of the candidate's size."""

    #: 0.71 s around the candidate at 90 Hz, which shows P and T.
    waveform: Float[Array, "k 64"]
    #: The slope over 0.18 s at 180 Hz, which tells a QRS from a spike or a slow wave.
    slope: Float[Array, "k 32"]
    #: Point by point, how far its QRS is from the closer of the last beat's and the next beat's.
    unlike_nearest_beats: Float[Array, "k 16"]
    #: The same for the two beats beyond them, which are the similar ones in bigeminy.
    unlike_second_beats: Float[Array, "k 16"]
    #: For the near slots: how far their candidates are from a whole number of slots away, their
    #: logits, and their sizes.
    near_lag: Float[Array, "k 8"]
    near_logit: Float[Array, "k 8"]
    near_log_ratio: Float[Array, "k 8"]
    #: The scorer's own opinion.
    logit: Float[Array, " k"]
    rhythm: RhythmFeatures

    def matrix(self) -> Float[Array, "k inputs"]:
        *views, logit, rhythm = self
        scalars = jnp.stack(jax.tree.leaves((logit, rhythm)), axis=1)
        return jnp.concatenate([*jax.tree.leaves(views), scalars], axis=1)


def scored_tile(tile: Tile, found: Candidates, logit: Float[Array, " slots"]) -> ScoredTile:
    def padded(x: Array, fill: float) -> Array:
        return lax.pad(x, jnp.asarray(fill, x.dtype), [(REACH, REACH, 0)])

    in_slot = padded(found.position % DECIMATED_SLOT, 0)
    candidates = ScoredCandidates(
        position=in_slot + DECIMATED_SLOT * (jnp.arange(len(in_slot), dtype=jnp.int32) - REACH),
        logit=padded(logit.clip(-_LOGIT_LIMIT, _LOGIT_LIMIT), -_LOGIT_LIMIT),
        log_size=padded(found.log_size, EMPTY_LOG_SIZE),
        sign=padded(found.sign, 1),
    )
    return ScoredTile(tile.samples, found.decimated, candidates)


def review_features(
    tiles: ScoredTile, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> ReviewFeatures:
    slot += REACH
    own = _candidates_from(tiles, tile, slot, 1)
    position, scale = own.position[:, 0], own.sign * jnp.exp(-own.log_size)

    def neighbours(reach: int) -> Neighbours:
        around = _candidates_from(tiles, tile, slot - reach, 2 * reach)
        return Neighbours(
            lag=(around.position - own.position).astype(jnp.float32),
            logit=around.logit,
            log_ratio=(around.log_size - own.log_size).clip(-_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT),
            same_sign=around.sign * own.sign,
        )

    def decimated_around(centre: Int[Array, " k"], width: int) -> Float[Array, "k width"]:
        return member_windows(tiles.decimated, tile, centre - TRIM - width // 2, width)

    def qrs_at(centre: Int[Array, " k"]) -> Float[Array, "k points"]:
        detrended = matmul(decimated_around(centre, _QRS_POINTS), _detrending_matrix())
        return compress(_QRS_GAIN * scale * detrended)

    own_qrs = qrs_at(position)

    def unlike(*lags: Float[Array, " k"]) -> Float[Array, "k points"]:
        others = [qrs_at(position + lag.astype(jnp.int32)) for lag in lags]
        return jnp.minimum(*(jnp.abs(other - own_qrs) for other in others))

    level = decimated_around(position, 1)
    waveform = decimated_around(position, _WAVEFORM_POINTS) - level
    near, far = neighbours(_NEAR), neighbours(REACH)
    before, after = nearest_beats(far, -1), nearest_beats(far, 1)
    return ReviewFeatures(
        waveform=compress(_WAVEFORM_GAIN * scale * waveform),
        slope=compress(_SLOPE_GAIN * scale * _slope(tiles, tile, position, level)),
        unlike_nearest_beats=unlike(-before.first, after.first),
        unlike_second_beats=unlike(-before.second, after.second),
        near_lag=near.lag / DECIMATED_SLOT - np.arange(-_NEAR, _NEAR, dtype=np.float32),
        near_logit=near.logit / LOGIT_UNIT,
        near_log_ratio=near.log_ratio,
        logit=own.logit[:, 0] / LOGIT_UNIT,
        rhythm=rhythm_features(far, before, after),
    )


def _candidates_from(
    tiles: ScoredTile, tile: Int[Array, " k"], first: Int[Array, " k"], count: int
) -> ScoredCandidates:
    """The candidates of `count` slots from each `first` on; each field is (k, count)."""
    return ScoredCandidates(*(member_windows(x, tile, first, count) for x in tiles.candidates))


def _slope(
    tiles: ScoredTile,
    tile: Int[Array, " k"],
    position: Int[Array, " k"],
    level: Float[Array, "k 1"],
) -> Float[Array, "k points"]:
    """Differences of the original samples over a slot's length, the same number at any rate."""
    per_slot = tiles.samples.shape[1] // (tiles.candidates.position.shape[1] - 2 * REACH)
    centre = rescale_index(position, DECIMATED_SLOT, per_slot)
    samples = member_windows(tiles.samples, tile, centre - per_slot // 2, per_slot) - level
    return matmul(samples, np.diff(window_matrix(per_slot, _SLOPE_POINTS + 1)))


def _detrending_matrix() -> Float[np.ndarray, "points points"]:
    """Subtracts the least-squares line."""
    line = np.vander(np.arange(_QRS_POINTS), 2)
    return np.eye(_QRS_POINTS) - line @ np.linalg.pinv(line)


def review_network(weights: Weights, inputs: Float[Array, "k inputs"]) -> Float[Array, "k 3"]:
    hidden = relu(dense(weights, "review_in", inputs))
    return dense(weights, "review_out", relu(dense(weights, "review_hidden", hidden)))


def review(
    weights: Weights, tiles: ScoredTile, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> Float[Array, "3 k"]:
    """New predictions for the given candidates, with the rows of the scorer's."""
    return review_network(weights, review_features(tiles, tile, slot).matrix()).T
