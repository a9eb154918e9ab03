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

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import shift
from jaxecg.methods.common.layers import compress
from jaxecg.methods.labels.context import PerBeat, Rows, local_mean, window_mean
from jaxecg.methods.labels.shapes import EARLY, QRS, SHAPE, P, T

_WAVES = (EARLY, P, QRS, T)
#: Sums a shape's columns for each wave.
_BY_WAVE = np.stack([np.isin(np.arange(SHAPE), np.arange(SHAPE)[wave]) for wave in _WAVES], axis=1)
#: Added to a wave's energy, in units of the usual QRS: below this, differences are rounding.
_LEAST_ENERGY = 0.01
#: Changes of log RR below this are the marks' own scatter.
_LEAST_CHANGE = 0.008
#: RR intervals are taken to lie between these, in seconds; their logarithm counts from the third.
_SHORTEST_S, _LONGEST_S, _ORDINARY_S = 0.15, 4.0, 0.75
#: Beats on either side from which the usual interval is taken, and the usual shape.
_RHYTHM_REACH, _SHAPE_REACH = 12, 24
#: Shapes are grouped into this many clusters, in so many rounds of K-means.
_CLUSTERS, _ROUNDS = 8, 2

PerWave = Float[Array, "beats waves"]


class Intervals(NamedTuple):
    """The interval that ends at each beat."""

    #: Its logarithm; 0 where it is unknown.
    log: PerBeat
    known: PerBeat
    #: From the interval before; 0 where one of the two is unknown.
    change: PerBeat
    change_known: PerBeat

    @staticmethod
    def of(rr_s: PerBeat) -> "Intervals":
        known = (rr_s > 0).astype(jnp.float32)
        log = jnp.log(jnp.where(rr_s > 0, rr_s, 1).clip(_SHORTEST_S, _LONGEST_S) / _ORDINARY_S)
        both = known * shift(known, 1)
        return Intervals(known * log, known, both * (log - shift(log, 1)), both)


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
    scatter: tuple[PerBeat, PerBeat, PerBeat]


class NormalTiming(NamedTuple):
    """The timing of a beat against the intervals between beats that seem normal."""

    over_nearby: PerBeat
    over_window: PerBeat
    #: The mean of the intervals before and after it, which a compensatory pause leaves as usual.
    pair_over_nearby: PerBeat
    #: The first, and the changes into and out of its interval, in units of the normal scatter.
    earliness: PerBeat
    suddenness: PerBeat
    next_suddenness: PerBeat
    scatter: PerBeat
    window_scatter: PerBeat


class Likeness(NamedTuple):
    """Of each wave to the same wave of another shape."""

    correlation: PerWave
    log_distance: PerWave
    log_size_ratio: PerWave


def _log_size(change: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.log(jnp.abs(change) + _LEAST_CHANGE)


def _centred(log_size: Float[Array, "..."]) -> Float[Array, "..."]:
    return 0.7 * (log_size + 3)


def timing(rr: Intervals) -> Timing:
    nearby = local_mean(rr.log[:, None], rr.known, _RHYTHM_REACH)[:, 0]
    longer = window_mean(rr.log[:, None], rr.known * jnp.exp(4 * rr.log))
    changes = [rr.change + sum(shift(rr.change, k) for k in range(1, lag)) for lag in (1, 2, 3)]
    sizes = _log_size(jnp.stack(changes, axis=1))
    scatter = local_mean(sizes, rr.change_known, _RHYTHM_REACH).T
    next_known = shift(rr.known, -1)
    return Timing(
        known=rr.known,
        next_known=next_known,
        interval=2 * rr.log,
        over_nearby=compress(5 * rr.known * (rr.log - nearby)),
        over_longer=compress(3 * rr.known * (rr.log - longer)),
        next_over_nearby=compress(5 * next_known * (shift(rr.log, -1) - nearby)),
        change=compress(5 * rr.change),
        next_change=compress(5 * shift(rr.change, -1)),
        suddenness=compress(0.4 * rr.change * jnp.exp(-scatter[0])),
        scatter=(_centred(scatter[0]), _centred(scatter[1]), _centred(scatter[2])),
    )


def normal_timing(rr: Intervals, normal: PerBeat) -> NormalTiming:
    between_normal = rr.known * normal * shift(normal, 1)
    # Bigeminy has no such interval, and then all count.
    weight = between_normal + 0.01 * rr.known
    both = weight * shift(weight, 1)
    size = _log_size(rr.change)[:, None]
    over_nearby = rr.log - local_mean(rr.log[:, None], weight, _RHYTHM_REACH)[:, 0]
    scatter = local_mean(size, both, 2 * _RHYTHM_REACH)[:, 0]
    unit, next_change = 0.3 * jnp.exp(-scatter), shift(rr.change, -1)
    return NormalTiming(
        over_nearby=compress(8 * rr.known * over_nearby),
        over_window=compress(4 * rr.known * (rr.log - window_mean(rr.log[:, None], weight))),
        pair_over_nearby=compress(8 * shift(rr.change_known, -1) * (over_nearby + next_change / 2)),
        earliness=compress(unit * rr.known * over_nearby),
        suddenness=compress(unit * rr.change),
        next_suddenness=compress(unit * next_change),
        scatter=_centred(scatter),
        window_scatter=jnp.broadcast_to(_centred(window_mean(size, both)), normal.shape),
    )


def by_wave(x: Float[Array, "... shape"]) -> Float[Array, "... waves"]:
    return matmul(x, _BY_WAVE)


def upright_and_usual(
    shapes: Float[Array, "beats shape"], present: PerBeat, rr: Intervals
) -> tuple[Float[Array, "beats shape"], Float[Array, " shape"]]:
    """The shapes in units of the usual QRS, turned so that it points up; and that usual shape."""
    height = by_wave(jnp.abs(shapes))[:, _WAVES.index(QRS)] / (QRS.stop - QRS.start)
    weight = present * (height > 0)
    log_height = window_mean(jnp.log(height + 1e-30)[:, None], weight)
    shapes = (shapes * (0.8 * present * jnp.exp(-log_height))[:, None]).clip(-40, 40)

    # A beat that is followed by a longer interval is likely to be ectopic.
    weight *= jnp.exp(-4 * jnp.maximum(shift(rr.change, -1), 0))
    distance = by_wave((shapes - window_mean(shapes, weight)) ** 2)[:, _WAVES.index(QRS)]
    typical = window_mean(distance[:, None], weight) + _LEAST_ENERGY
    usual = window_mean(shapes, weight / (0.3 + distance / typical) ** 2)
    sign = jnp.where((usual[QRS] ** 3).sum() < 0, jnp.float32(-1), 1)
    return sign * shapes, sign * usual


def likeness(shapes: Rows, energy: PerWave, others: Float[Array, "#beats k"]) -> Likeness:
    """`energy` is that of the shapes' waves."""
    shared, theirs = by_wave(shapes * others), by_wave(others**2) + _LEAST_ENERGY
    own = energy + _LEAST_ENERGY
    return Likeness(
        correlation=2 * shared * lax.rsqrt(own * theirs) - 1,
        log_distance=0.5 * jnp.log(jnp.maximum(own + theirs - 2 * shared, _LEAST_ENERGY)),
        log_size_ratio=compress(jnp.log(own / theirs)),
    )


def normal_shapes(shapes: Rows, normal: PerBeat) -> Rows:
    """The usual shape around each beat, among the beats that seem normal."""
    return local_mean(shapes, normal, _SHAPE_REACH)


def distinctness(log_distance: PerWave, normal: PerBeat) -> PerWave:
    """A distance over that of the normal beats nearby, which is the level of the noise."""
    return 2 * (log_distance - local_mean(log_distance, normal, _RHYTHM_REACH))


def clusters(
    shapes: Rows, present: PerBeat, leanings: Float[Array, "2 beats"]
) -> Float[Array, "clusters beats"]:
    """1 for each beat's cluster, by K-means on the QRS and T.

    Two clusters start from the means under the two `leanings`, and the others from single beats.
    """
    place, in_complex = np.arange(len(shapes), dtype=np.float32), np.arange(SHAPE) >= QRS.start
    spread = (np.arange(_CLUSTERS - 2, dtype=np.float32)[:, None] + 0.5) / (_CLUSTERS - 2)
    picked = place == jnp.floor(spread * (place * present).max())
    members = jnp.vstack([leanings, picked]) * present
    for _ in range(_ROUNDS):
        counts = members.sum(axis=1, keepdims=True)
        centres = in_complex * matmul(members, shapes) / (counts + 1e-6)
        # Of equal centres the first wins, and one without members attracts none.
        handicap = jnp.where(counts < 1e-3, 1e6, np.arange(_CLUSTERS, dtype="f")[:, None] * 1e-3)
        handicap += (centres**2).sum(axis=1, keepdims=True)
        distance = handicap - 2 * matmul(centres, shapes.T)
        members = (distance == reduce(jnp.minimum, distance)) * present
    return members
