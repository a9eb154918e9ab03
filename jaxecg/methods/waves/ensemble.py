"""What the neighbouring beats of the same shape show at the same time from their R.

A P wave repeats from beat to beat, and fibrillatory waves and noise do not. So the mean over the
neighbours, an ensemble average, keeps the first and loses the others. Each slot has two: one is
aligned on the beat that follows, for its P, and one on the beat before, for its T.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import take_windows, window_max
from jaxecg.methods.common.tile import rescale_index

#: Beats on either side, each within so many slots of the one before it: 2.5 s.
_EACH_SIDE, _REACH = 4, 14
#: A neighbour has half of its weight if its QRS differs by this share of the energy of both.
_HALF_ALIKE = 0.2
#: As if a further neighbour of this weight showed nothing. It silences an ensemble of unlike beats.
_SILENT_WEIGHT = 0.2
#: A change of RR counts up to this share, so that one ectopic beat makes no irregular rhythm.
_LARGEST_CHANGE = 0.2


class Ensemble(NamedTuple):
    mean: Float[Array, "slots rate"]
    #: For each frame, the variance over the neighbours of their sums in it.
    variance: Float[Array, "slots frames"]
    #: The neighbours' weight, from 0 to 1.
    support: Float[Array, " slots"]


class Neighbours(NamedTuple):
    """The neighbours of the beat in each slot, in the order of time."""

    #: The slot of each, or -1.
    slot: Int[Array, "slots neighbours"]
    #: The distance from the beat to each neighbour, in samples.
    lag: Int[Array, "slots neighbours"]
    #: From 0 to 1; 0 for one that does not exist.
    weight: Float[Array, "slots neighbours"]
    #: From 0 for a steady rhythm to 1 if no interval is like the one before.
    irregularity: Float[Array, " slots"]


def ensemble_averages(
    x: Float[Array, "slots rate"],
    recorded: Bool[Array, " slots"],
    anchors: Int[Array, " slots"],
    per_slot: int,
    frames: int,
) -> tuple[Ensemble, Ensemble, Float[Array, " slots"], Neighbours]:
    """The ensemble averages aligned on the following beat and on the last one.

    With them come the irregularity at the following beat, and the neighbours that were averaged.
    """
    slots, rate = x.shape
    slot, has_beat = jnp.arange(slots, dtype=jnp.int32), anchors >= 0
    last = window_max(jnp.where(has_beat, slot, -1), -_REACH, -1, -1)
    following = slots - window_max(jnp.where(has_beat, slots - slot, 0), 1, _REACH, 0)
    following = jnp.where(following < slots, following, -1)
    around = _neighbours(x, rescale_index(anchors.clip(0), per_slot, rate), last, following)

    def ensemble(owner: Int[Array, " slots"]) -> Ensemble:
        start = slot[:, None] * rate + around.lag[owner]
        is_recorded = recorded[(start // rate).clip(0, slots - 1)]
        is_recorded &= recorded[((start + rate - 1) // rate).clip(0, slots - 1)]
        weight = (around.weight[owner] * (is_recorded & (owner >= 0)[:, None])).T
        share = stored(weight / (weight.sum(axis=0) + _SILENT_WEIGHT))[..., None]
        shown = take_windows(x.reshape(-1), start.T.reshape(-1), rate).reshape(-1, slots, rate)
        sums = matmul(shown, np.eye(frames).repeat(rate // frames, axis=0))

        def weighted(values: Array) -> Array:
            return reduce(jnp.add, share * values)

        variance = weighted(stored((sums - stored(weighted(sums))) ** 2))
        return Ensemble(weighted(shown), variance, weight.mean(axis=0))

    ahead, behind = (jnp.where(has_beat, slot, other) for other in (following, last))
    return ensemble(ahead), ensemble(behind), around.irregularity[ahead] * (ahead >= 0), around


def _neighbours(
    x: Float[Array, "slots rate"],
    position: Int[Array, " slots"],
    last: Int[Array, " slots"],
    following: Int[Array, " slots"],
) -> Neighbours:
    """The like beats around each beat.

    `last` and `following` are the slots of the nearest beats, or -1.
    """
    chain = [last, following]
    for _ in range(_EACH_SIDE - 1):
        earlier = jnp.where(chain[0] >= 0, last[chain[0]], -1)
        chain = [earlier, *chain, jnp.where(chain[-1] >= 0, following[chain[-1]], -1)]
    other = jnp.stack(chain, axis=1)
    exists, rate = other >= 0, x.shape[1]
    lag = jnp.where(exists, position[other] - position[:, None], 0)

    # Sums of three samples are less moved by noise, and by the rounding of the marks.
    qrs = take_windows(x.reshape(-1), position - rate // 2, rate)
    qrs = stored(qrs[:, ::3] + qrs[:, 1::3] + qrs[:, 2::3])
    energy = (qrs**2).sum(axis=1)
    distance = stored(((stored(qrs[other]) - qrs[:, None]) ** 2).sum(axis=2))
    distance /= energy[other] + energy[:, None] + 1e-6
    weight = exists / (1 + (distance / _HALF_ALIKE) ** 4)

    rr = jnp.diff(jnp.insert(lag, _EACH_SIDE, 0, axis=1), axis=1).astype(jnp.float32)
    known = exists[:, 1:] & exists[:, :-1]
    change = 2 * jnp.abs(jnp.diff(rr, axis=1)) / jnp.maximum(rr[:, 1:] + rr[:, :-1], 1)
    change = jnp.where(known, jnp.minimum(change / _LARGEST_CHANGE, 1), 0)
    count = known.sum(axis=1, dtype=jnp.float32)
    return Neighbours(other, lag, weight, change.sum(axis=1) / jnp.maximum(count, 1))
