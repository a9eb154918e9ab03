"""What the classifier is told of each beat: its timing, and its shape against the patient's own.

Everything is free of the signal's unit and polarity. The constants here are part of what the
weights learnt: changing one needs retraining.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import window_sum
from jaxecg.methods.common.layers import compress
from jaxecg.methods.labels.context import PerBeat, block_sums, delayed, local_mean, window_mean
from jaxecg.methods.labels.shapes import EARLY, QRS, P, T

_WAVES = (EARLY, P, QRS, T)
#: No part of a shape counts for more than so many usual complexes.
LARGEST = 40
#: Added to a wave's energy, in units of the usual QRS: below this, differences are rounding.
_LEAST_ENERGY = 0.01
#: Changes of log RR below this are the marks' own scatter.
_LEAST_CHANGE = 0.008
#: RR intervals are taken to lie between these, in seconds; their logarithm counts from the third.
_SHORTEST_S, _LONGEST_S, _ORDINARY_S = 0.15, 4.0, 0.75
#: Beats on either side from which the usual interval is taken, and the usual shape.
_RHYTHM_REACH, _SHAPE_REACH = 12, 24
#: A change of log RR within eight beats is sudden from this size on.
_SUDDEN_STEP = 0.22
#: Shapes are grouped into this many clusters, in so many rounds of K-means.
_CLUSTERS, _ROUNDS = 8, 2

Shapes = Float[Array, "shape beats"]
PerWave = Float[Array, "waves beats"]


class Intervals(NamedTuple):
    """The interval that ends at each beat."""

    #: The interval's logarithm; 0 where it is unknown.
    log: PerBeat
    known: PerBeat
    #: From the interval before; 0 where one of the two is unknown.
    change: PerBeat
    change_known: PerBeat

    @staticmethod
    def of(rr_s: PerBeat) -> "Intervals":
        known = (rr_s > 0).astype(jnp.float32)
        log = jnp.log(jnp.where(rr_s > 0, rr_s, 1).clip(_SHORTEST_S, _LONGEST_S) / _ORDINARY_S)
        both = known * delayed(known, 1)
        return Intervals(known * log, known, both * (log - delayed(log, 1)), both)


class Timing(NamedTuple):
    """The timing of a beat among all its neighbours, whatever their labels."""

    known: PerBeat
    next_known: PerBeat
    interval: PerBeat
    #: Log ratios of the interval to the mean nearby, and to the window's longer intervals.
    over_nearby: PerBeat
    over_longer: PerBeat
    next_over_nearby: PerBeat
    #: From the interval before to this one, and from this one to the next.
    change: PerBeat
    next_change: PerBeat
    #: The change, in units of the typical one nearby.
    suddenness: PerBeat
    #: Logarithms of the typical change nearby, and of that from two and from three beats before.
    #: Bigeminy and trigeminy repeat themselves, and fibrillation does not.
    scatter: Float[Array, "3 beats"]


class NormalTiming(NamedTuple):
    """The timing of a beat against the intervals between beats that seem normal."""

    over_nearby: PerBeat
    over_window: PerBeat
    over_record: PerBeat
    #: The mean of the intervals before and after it, which a compensatory pause leaves as usual.
    pair_over_nearby: PerBeat
    #: The first, and the changes into and out of its interval, in units of the normal scatter.
    earliness: PerBeat
    suddenness: PerBeat
    next_suddenness: PerBeat
    scatter: PerBeat
    window_scatter: PerBeat
    #: The changes on either side of those two, by which a run begins and ends.
    last_change: PerBeat
    next_but_one_change: PerBeat


class Likeness(NamedTuple):
    """The likeness of each wave to the same wave of another shape."""

    correlation: PerWave
    log_distance: PerWave
    log_size_ratio: PerWave


def _log_size(change: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.log(jnp.abs(change) + _LEAST_CHANGE)


def _centred(log_size: Float[Array, "..."]) -> Float[Array, "..."]:
    return 0.7 * (log_size + 3)


def timing(rr: Intervals) -> Timing:
    nearby = local_mean(rr.log, rr.known, _RHYTHM_REACH)
    longer = window_mean(rr.log, rr.known * jnp.exp(4 * rr.log))
    changes = [rr.change + sum(delayed(rr.change, k) for k in range(1, lag)) for lag in (1, 2, 3)]
    scatter = local_mean(_log_size(jnp.stack(changes)), rr.change_known, _RHYTHM_REACH)
    next_known = delayed(rr.known, -1)
    return Timing(
        known=rr.known,
        next_known=next_known,
        interval=2 * rr.log,
        over_nearby=compress(5 * rr.known * (rr.log - nearby)),
        over_longer=compress(3 * rr.known * (rr.log - longer)),
        next_over_nearby=compress(5 * next_known * (delayed(rr.log, -1) - nearby)),
        change=compress(5 * rr.change),
        next_change=compress(5 * delayed(rr.change, -1)),
        suddenness=compress(0.4 * rr.change * jnp.exp(-scatter[0])),
        scatter=_centred(scatter),
    )


def between_normal(rr: Intervals, normal: PerBeat) -> PerBeat:
    """The weight of each interval as a normal one. Bigeminy has none, and then all count."""
    return rr.known * (normal * delayed(normal, 1) + 0.01)


def normal_timing(rr: Intervals, normal: PerBeat, usual_log_rr: Float[Array, ""]) -> NormalTiming:
    weight = between_normal(rr, normal)
    both, size = weight * delayed(weight, 1), _log_size(rr.change)
    over_nearby = rr.log - local_mean(rr.log, weight, _RHYTHM_REACH)
    scatter = local_mean(size, both, 2 * _RHYTHM_REACH)
    unit, next_change = 0.3 * jnp.exp(-scatter), delayed(rr.change, -1)
    pair_known = delayed(rr.change_known, -1)
    return NormalTiming(
        over_nearby=compress(8 * rr.known * over_nearby),
        over_window=compress(4 * rr.known * (rr.log - window_mean(rr.log, weight))),
        over_record=compress(3 * rr.known * (rr.log - usual_log_rr)),
        pair_over_nearby=compress(8 * pair_known * (over_nearby + next_change / 2)),
        earliness=compress(unit * rr.known * over_nearby),
        suddenness=compress(unit * rr.change),
        next_suddenness=compress(unit * next_change),
        scatter=_centred(scatter),
        window_scatter=jnp.broadcast_to(_centred(window_mean(size, both)), normal.shape),
        last_change=compress(5 * delayed(rr.change, 1)),
        next_but_one_change=compress(5 * delayed(rr.change, -2)),
    )


def rate_steps(rr: Intervals) -> Float[Array, "2 blocks"]:
    """How far log RR lies from where it was before its last sudden step, and after its next.

    A sinus tachycardia comes and goes gradually, and other tachycardias at once. 0 without a step.
    """
    counts = block_sums(rr.known)
    mean = block_sums(rr.log) / jnp.maximum(counts, 1)
    before, after = delayed(mean, 1), delayed(mean, -1)
    # A median of three blocks, so that a pause or a short salvo is no step.
    level = stored(mean.clip(jnp.minimum(before, after), jnp.maximum(before, after)))
    is_known = window_sum((counts > 0).astype(jnp.float32), -2, 2) == 5
    is_step = is_known & (jnp.abs(delayed(level, -1) - delayed(level, 1)) > _SUDDEN_STEP)
    block = np.arange(len(level), dtype=np.int32)
    last = lax.cummax(jnp.where(is_step, block - 2, -1))
    following = lax.cummin(jnp.where(is_step, block + 2, len(level)), reverse=True)
    other = jnp.stack([last, following])
    exists = (other >= 0) & (other < len(level))
    return compress(3 * jnp.where(exists, level - level.take(other, mode="clip"), 0))


def _sum_over(x: Shapes, wave: slice) -> PerBeat:
    return x[wave].sum(axis=0)


def by_wave(x: Shapes) -> PerWave:
    return stored(jnp.stack([_sum_over(x, wave) for wave in _WAVES]))


def upright_and_usual(
    shapes: Shapes, present: PerBeat, rr: Intervals
) -> tuple[Shapes, Float[Array, "shape 1"], Float[Array, ""]]:
    """The shapes scaled by the usual QRS and turned upright; that usual shape; and the gain."""
    height = _sum_over(jnp.abs(shapes), QRS) / (QRS.stop - QRS.start)
    weight = present * (height > 0)
    gain = 0.8 * jnp.exp(-window_mean(jnp.log(height + 1e-30), weight))
    shapes = stored((shapes * (gain * present)).clip(-LARGEST, LARGEST))

    # A beat that is followed by a longer interval is likely to be ectopic.
    weight *= jnp.exp(-4 * jnp.maximum(delayed(rr.change, -1), 0))
    distance = _sum_over((shapes - window_mean(shapes, weight)[:, None]) ** 2, QRS)
    typical = window_mean(distance, weight) + _LEAST_ENERGY
    usual = window_mean(shapes, stored(weight / (0.3 + distance / typical) ** 2))[:, None]
    sign = jnp.where((usual[QRS] ** 3).sum() < 0, jnp.float32(-1), 1)
    return stored(sign * shapes), sign * usual, sign * gain


def likeness(shapes: Shapes, energy: PerWave, others: Float[Array, "shape #beats"]) -> Likeness:
    """The likeness of the shapes to `others`. `energy` is that of the shapes' waves."""
    shared, theirs = by_wave(shapes * others), by_wave(others**2) + _LEAST_ENERGY
    floored_energy = energy + _LEAST_ENERGY
    return Likeness(
        correlation=2 * shared * lax.rsqrt(floored_energy * theirs) - 1,
        log_distance=0.5
        * jnp.log(jnp.maximum(floored_energy + theirs - 2 * shared, _LEAST_ENERGY)),
        log_size_ratio=compress(jnp.log(floored_energy / theirs)),
    )


def normal_shapes(shapes: Shapes, normal: PerBeat) -> Shapes:
    """The usual shape around each beat, among the beats that seem normal."""
    return local_mean(shapes, normal, _SHAPE_REACH)


def distinctness(log_distance: PerWave, normal: PerBeat) -> PerWave:
    """A distance over that of the normal beats nearby, which is the level of the noise."""
    return 2 * (log_distance - local_mean(log_distance, normal, _RHYTHM_REACH))


def clusters(
    complexes: Float[Array, "rows beats"], present: PerBeat, leanings: Float[Array, "2 beats"]
) -> Float[Array, "clusters beats"]:
    """1 for each beat's cluster, by K-means.

    Two clusters start from the means under the two `leanings`, and the others from single beats.
    """
    place = np.arange(len(present), dtype=np.float32)
    spread = (np.arange(_CLUSTERS - 2, dtype=np.float32)[:, None] + 0.5) / (_CLUSTERS - 2)
    picked = place == jnp.floor(spread * (place * present).max())
    members = jnp.vstack([leanings, picked]) * present
    for _ in range(_ROUNDS):
        counts = members.sum(axis=1, keepdims=True)
        centres = matmul(members, complexes.T) / (counts + 1e-6)
        # Of equal centres the first wins, and one without members attracts none.
        handicap = jnp.where(counts < 1e-3, 1e6, np.arange(_CLUSTERS, dtype="f")[:, None] * 1e-3)
        handicap += (centres**2).sum(axis=1, keepdims=True)
        distance = handicap - 2 * matmul(centres, complexes)
        members = (distance == reduce(jnp.minimum, distance)) * present
    return members
