"""What the review sees of a doubtful candidate.

That is a wider and a finer stretch of signal, and what is known of the surrounding seconds: the
rhythm, the shape and size of the beats, and whether the candidate repeats. The constants are part
of what the weights learnt.

The doubtful candidates of a whole batch are reviewed together. So each field of a `ScoredTile`
comes with a leading axis of tiles here, and k candidates are named by their `tile` and `slot`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.resample import window_matrix
from jaxecg.dsp.sparse import member_windows
from jaxecg.methods.common.decimation import DECIMATED_SLOT, TRIM
from jaxecg.methods.common.layers import compress
from jaxecg.methods.common.tile import Tile, rescale_index
from jaxecg.methods.fusion.candidates import EMPTY_LOG_SIZE, Candidates
from jaxecg.methods.fusion.repetition import (
    SHAPE_POINTS,
    RepetitionFeatures,
    repetition_features,
    shapes_of,
)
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
#: In units of the candidate's size, and so that no square leaves the range of float32.
_SHAPE_LIMIT = 1e15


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
    #: Their shapes, likewise, end to end.
    shapes: Float[Array, "... slots*points"]

    def with_logit(self, logit: Float[Array, " slots"]) -> "ScoredTile":
        bounded = _padded(logit.clip(-_LOGIT_LIMIT, _LOGIT_LIMIT), -_LOGIT_LIMIT)
        return self._replace(candidates=self.candidates._replace(logit=bounded))


class ReviewFeatures(NamedTuple):
    """In the order of the network's inputs. Signal is upright, in units of the candidate's size."""

    #: 0.71 s around the candidate at 90 Hz, which shows P and T.
    waveform: Float[Array, "k 64"]
    #: The slope over 0.18 s at 180 Hz, which tells a QRS from a spike or a slow wave.
    slope: Float[Array, "k 32"]
    #: Where in 0.36 s the signal is steep, and where sharply bent: that shows a narrow QRS. Each is
    #: relative to its own mean, and ends with the logarithm of that mean.
    steepness: Float[Array, "k 33"]
    sharpness: Float[Array, "k 33"]
    #: Point by point, how far its QRS is from the closer of the last beat's and the next beat's.
    unlike_nearest_beats: Float[Array, "k 16"]
    #: The same for the two beats beyond them, which are the similar ones in bigeminy.
    unlike_second_beats: Float[Array, "k 16"]
    #: For the near slots: how far their candidates are from a whole number of slots away, their
    #: logits, and their sizes.
    near_lag: Float[Array, "k 8"]
    near_logit: Float[Array, "k 8"]
    near_log_ratio: Float[Array, "k 8"]
    #: The opinion so far.
    logit: Float[Array, " k"]
    rhythm: RhythmFeatures
    repetition: RepetitionFeatures

    def matrix(self) -> Float[Array, "k inputs"]:
        features = jax.tree.leaves(self)
        scalars = jnp.stack([x for x in features if x.ndim == 1]).T
        return jnp.concatenate([*(x for x in features if x.ndim == 2), scalars], axis=1)


def _padded(x: Array, fill: float) -> Array:
    return lax.pad(x, jnp.asarray(fill, x.dtype), [(REACH, REACH, 0)] + [(0, 0, 0)] * (x.ndim - 1))


def scored_tile(tile: Tile, found: Candidates, logit: Float[Array, " slots"]) -> ScoredTile:
    in_slot = _padded(found.position % DECIMATED_SLOT, 0)
    candidates = ScoredCandidates(
        position=in_slot + DECIMATED_SLOT * (jnp.arange(len(in_slot), dtype=jnp.int32) - REACH),
        logit=logit,
        log_size=_padded(found.log_size, EMPTY_LOG_SIZE),
        sign=_padded(found.sign, 1),
    )
    margin = jnp.zeros(REACH * SHAPE_POINTS, jnp.float32)
    shapes = jnp.concatenate([margin, shapes_of(found).ravel(), margin])
    return ScoredTile(tile.samples, found.decimated, candidates, shapes).with_logit(logit)


def review_features(
    tiles: ScoredTile, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> ReviewFeatures:
    # With the padding, the neighbours of a slot begin at its own number.
    around = ScoredCandidates(
        *(stored(stored(member_windows(x, tile, slot, 2 * REACH)).T) for x in tiles.candidates)
    )
    position, logit, log_size, sign = (x[REACH] for x in around)
    scale = (sign * jnp.exp(-log_size))[:, None]
    far = Neighbours(
        lag=(around.position - position).astype(jnp.float32),
        logit=around.logit,
        log_ratio=(around.log_size - log_size).clip(-_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT),
        same_sign=around.sign * sign,
        present=around.log_size > EMPTY_LOG_SIZE,
    )
    near = Neighbours(*(x[REACH - _NEAR : REACH + _NEAR].T for x in far))
    shapes = member_windows(tiles.shapes, tile, slot * SHAPE_POINTS, 2 * REACH * SHAPE_POINTS)
    shapes = stored((stored(shapes) * scale).clip(-_SHAPE_LIMIT, _SHAPE_LIMIT))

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
    before, after = nearest_beats(far, -1), nearest_beats(far, 1)
    slope = scale * _slope(tiles, tile, position, level)
    central = slope[:, _SLOPE_POINTS // 2 + 1 :][:, :_SLOPE_POINTS]
    return ReviewFeatures(
        waveform=compress(_WAVEFORM_GAIN * scale * waveform),
        slope=compress(_SLOPE_GAIN * central),
        steepness=_envelope(slope[:, 1:]),
        sharpness=_envelope(jnp.diff(slope)),
        unlike_nearest_beats=unlike(-before.first, after.first),
        unlike_second_beats=unlike(-before.second, after.second),
        near_lag=near.lag / DECIMATED_SLOT - np.arange(-_NEAR, _NEAR, dtype=np.float32),
        near_logit=near.logit / LOGIT_UNIT,
        near_log_ratio=near.log_ratio,
        logit=logit / LOGIT_UNIT,
        rhythm=rhythm_features(far, before, after),
        repetition=repetition_features(far, stored(shapes.T).reshape(2 * REACH, SHAPE_POINTS, -1)),
    )


def _slope(
    tiles: ScoredTile,
    tile: Int[Array, " k"],
    position: Int[Array, " k"],
    level: Float[Array, "k 1"],
) -> Float[Array, "k points"]:
    """Differences of the original samples over two slots' length, the same number at any rate."""
    per_slot = tiles.samples.shape[1] // (tiles.candidates.position.shape[1] - 2 * REACH)
    centre = rescale_index(position, DECIMATED_SLOT, per_slot)
    samples = member_windows(tiles.samples, tile, centre - per_slot, 2 * per_slot) - level
    return matmul(samples, np.diff(window_matrix(2 * per_slot, 2 * _SLOPE_POINTS + 2)))


def _envelope(x: Float[Array, "k 2*points"]) -> Float[Array, "k points+1"]:
    magnitude = jnp.abs(x[:, ::2]) + jnp.abs(x[:, 1::2])
    mean = magnitude.mean(axis=1, keepdims=True) + 1e-3
    return jnp.concatenate([compress(magnitude / mean - 1), jnp.log(mean)], axis=1)


def _detrending_matrix() -> Float[np.ndarray, "points points"]:
    """Subtracts the least-squares line."""
    line = np.vander(np.arange(_QRS_POINTS), 2)
    return np.eye(_QRS_POINTS) - line @ np.linalg.pinv(line)
