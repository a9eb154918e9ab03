"""Each beat's QRS laid over those of its neighbours, and how alike they are.

Complexes are laid centroid on centroid. The centroid of their slopes' energy hardly depends on
which deflection was marked. This works on a list of k beats in the order of time, which may run
over several tiles. Beats lie along the last axis, and times are in steps of the decimated signal
(11 ms).
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.sparse import member_windows, update_chosen
from jaxecg.methods.common.decimation import DECIMATED_SLOT, TRIM
from jaxecg.methods.common.marks import Complexes
from jaxecg.methods.common.tile import rescale_index

#: A QRS is kept over this many steps on either side of its centroid.
QRS_REACH = 9
#: A beat is compared with the beats this many places before and after it, if they are within the
#: slots that follow: 5.3 s. Even distances find the like of a beat in bigeminy, and 3 in trigeminy.
PLACES_APART, _FARTHEST_SLOTS = (1, 2, 3, 4), 30
#: The last beats of a list lack their later neighbours. The allowance for noise needs two more.
_UNPAIRED = max(PLACES_APART)
_CONTEXT = _UNPAIRED + 2

#: Slopes count for the centroid in full up to the first distance from the mark, and fade out
#: towards the second.
_CENTROID_REACH = (6, 12)
#: The baseline under a step is a weighted mean of this many steps on either side.
_BASELINE_REACH = 10
#: Two complexes begin to be alike at the first correlation, and are so in full from the second on.
_CORRELATIONS = (0.75, 0.9)
#: In noise both are lowered, by this many times what the best of the neighbours' correlations with
#: one another lacks of 1, up to the limit that follows.
_ALLOWANCE, _MOST_ALLOWANCE = 4.0, 0.35
#: Stands for the correlation with a neighbour that does not exist.
_NO_PAIR = -2.0
#: Their likeness fades to none between these ratios of size.
_SIZE_RATIOS = (1.5, 2.2)
#: Steps of the loop if every slot had a beat. An ordinary heart takes a quarter of them.
_MOST_STEPS = 28
#: Keeps a flat line from dividing by zero.
_TINY = 1e-36

PerBeat = Float[Array, " k"]
PerPair = Float[Array, " pairs"]
PerNeighbour = Float[Array, "neighbours inner"]


class BeatList(NamedTuple):
    decimated: Float[Array, "tiles m"]
    tile: Int[Array, " k"]
    #: The index of each beat's mark among its tile's original samples.
    position: Int[Array, " k"]
    per_slot: int


class Overlay(NamedTuple):
    #: The distance from each beat's mark to its centroid.
    centroid: PerBeat
    #: Its QRS around the centroid, over its baseline and of unit length.
    outline: Float[Array, "steps k"]
    #: To each neighbour, in the order of `with_neighbours`: from 0 to 1, by correlation and size.
    likeness: PerNeighbour
    #: The neighbour is in the same tile and near enough.
    exists: Bool[Array, "neighbours inner"]


def for_each_beat(
    describe: Callable[[BeatList], Complexes],
    decimated: Float[Array, " m"],
    beat: Bool[Array, " slots"],
    position: Int[Array, " slots"],
    per_slot: int,
) -> Complexes:
    """What `describe` says of the inner beats of each list, in their slots; elsewhere zeros."""

    def compute(sources: tuple[Array, Array], member: Array, slot: Array) -> Complexes:
        signals, positions = sources
        return describe(BeatList(signals, member, stored(positions[member, slot]), per_slot))

    nothing = [jnp.zeros(len(beat), jnp.float32)] * len(Complexes._fields)
    sources = lax.stop_gradient(decimated), position
    return Complexes(
        *update_chosen(compute, beat, nothing, sources, context=_CONTEXT, most_steps=_MOST_STEPS)
    )


def inner(x: Array, later: int = 0) -> Array:
    """`x` without the beats at both ends, which are only neighbours; or the beats so much later."""
    return x[..., _CONTEXT + later : x.shape[-1] - _CONTEXT + later]


def with_neighbours(x: Array) -> list[Array]:
    """The values of each inner beat's later neighbours, and then of its earlier ones."""
    return [inner(x, side * apart) for side in (1, -1) for apart in PLACES_APART]


def overlay(beats: BeatList) -> Overlay:
    centre = stored(rescale_index(beats.position, beats.per_slot, DECIMATED_SLOT))
    # Counted within the slot, so that float32 is exact however long the tile is.
    slot = beats.position // beats.per_slot
    mark = (beats.position - slot * beats.per_slot) * np.float32(DECIMATED_SLOT / beats.per_slot)
    centroid = _centroid(beats, centre)
    whole = jnp.round(centroid)
    outline, size = _outline(beats, stored(centre + whole.astype(jnp.int32)), centroid - whole)
    from_mark = centroid + (centre - slot * DECIMATED_SLOT).astype(jnp.float32) - mark

    # A pair of beats is compared once, and serves both.
    pairs = [_correlation(beats, outline, apart) for apart in PLACES_APART]
    earlier = [_of_inner(pair, -apart) for apart, pair in zip(PLACES_APART, pairs, strict=True)]
    correlation = stored(jnp.stack([*map(_of_inner, pairs), *earlier]))
    exists = correlation > _NO_PAIR
    ratio = stored(jnp.stack(with_neighbours(size))) / inner(size)
    same_size = 1 - _ramp(jnp.maximum(ratio, 1 / ratio), *_SIZE_RATIOS)
    likeness = _ramp(correlation + _allowance(pairs, exists), *_CORRELATIONS) * same_size
    return Overlay(stored(from_mark), outline, stored(likeness), exists)


def _correlation(beats: BeatList, outline: Float[Array, "steps k"], apart: int) -> PerPair:
    """The correlation of each beat with the one so many places later."""
    first, second = slice(-_UNPAIRED), slice(apart, len(beats.tile) - _UNPAIRED + apart)
    is_near = beats.position[second] - beats.position[first] < _FARTHEST_SLOTS * beats.per_slot
    is_pair = is_near & (beats.tile[second] == beats.tile[first])
    return stored(jnp.where(is_pair, sum(row[first] * row[second] for row in outline), _NO_PAIR))


def _of_inner(pair: PerPair, later: int = 0) -> Float[Array, " inner"]:
    """`inner` for the pairs, which the last beats do not begin."""
    return pair[_CONTEXT + later : len(pair) + _UNPAIRED - _CONTEXT + later]


def _allowance(pairs: list[PerPair], exists: Bool[Array, "neighbours inner"]) -> Array:
    """What noise takes from a correlation, as the neighbours show among themselves."""
    # Each of these beats with the two after it, and the row of the farthest of those three.
    trios = {-4: 7, -3: 6, 1: 2, 2: 3}
    among = [
        jnp.where(exists[row], _of_inner(pair, first), _NO_PAIR)
        for first, row in trios.items()
        for pair in pairs[:2]
    ]
    best = reduce(jnp.maximum, among)
    allowance = jnp.minimum(_ALLOWANCE * (1 - best), _MOST_ALLOWANCE)
    return stored(jnp.where(best > _NO_PAIR, allowance, 0))


def _filtered(
    beats: BeatList, centre: Int[Array, " k"], matrix: Float[np.ndarray, "outputs steps"]
) -> Float[Array, "outputs k"]:
    width = matrix.shape[1]
    window = member_windows(beats.decimated, beats.tile, centre - TRIM - width // 2, width)
    return matmul(jnp.asarray(matrix, jnp.float32), window.T)


def _centroid(beats: BeatList, centre: Int[Array, " k"]) -> PerBeat:
    """The centroid of each beat's slopes, counted from `centre`."""
    full, none = _CENTROID_REACH
    steps = np.arange(1 - none, none)
    taper = np.clip((none - np.abs(steps)) / (none - full), 0, 1)
    identity = np.eye(len(steps) + 2)
    energy = [
        x * x for x in _filtered(beats, centre, (identity[2:] - identity[:-2]) * taper[:, None])
    ]
    moment = sum(float(step) * x for step, x in zip(steps, energy, strict=True))
    return stored(moment / (sum(energy) + _TINY))


def _outline(
    beats: BeatList, centre: Int[Array, " k"], fraction: PerBeat
) -> tuple[Float[Array, "steps k"], PerBeat]:
    """The signal over its baseline around `centre + fraction`, of unit length; and its length."""
    reach = QRS_REACH + 2 + _BASELINE_REACH // 3
    steps = np.arange(-reach, reach + 1)
    lag = np.abs(steps - steps[:, None]) / (_BASELINE_REACH + 1)
    baseline = np.cos(np.pi / 2 * np.minimum(lag, 1)) ** 2
    matrix = np.eye(len(steps)) - baseline / baseline.sum(axis=1, keepdims=True)
    band = _filtered(beats, centre, matrix[np.abs(steps) <= QRS_REACH + 2])
    # Lagrange's polynomial through five steps. A parabola would flatten a narrow complex.
    nodes = np.arange(-2, 3)
    powers = np.linalg.inv(np.vander(nodes)).astype(np.float32)[..., None]
    shares = stored(reduce(lambda total, power: total * fraction + power, powers))
    outline = stored(sum(x * band[k : k + 2 * QRS_REACH + 1] for k, x in enumerate(shares)))
    size = stored(jnp.sqrt(sum(x * x for x in outline) + _TINY))
    return stored(outline / size), size


def _ramp(x: Array, low: float, high: float) -> Array:
    return ((x - low) / (high - low)).clip(0, 1)


def resemblance(aligned: Overlay) -> tuple[PerBeat, PerBeat]:
    """The fields `like_last` and `like_most` of `Complexes`."""
    last = len(PLACES_APART)
    count = sum(x.astype(jnp.float32) for x in aligned.exists)
    like_most = jnp.where(count > 0, sum(aligned.likeness) / jnp.maximum(count, 1), 1)
    return jnp.where(aligned.exists[last], aligned.likeness[last], 1), like_most
