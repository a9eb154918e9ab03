"""Each beat's QRS laid over those of its neighbours: how alike they are, and how far apart.

This works on a list of k beats in the order of time, which may run over several tiles. Beats lie
along the last axis, and times are in steps of the decimated signal (11 ms).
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
from jaxecg.dsp.peaks import parabola_top, row_peaks
from jaxecg.dsp.sparse import member_windows, update_chosen
from jaxecg.methods.common.decimation import DECIMATED_SLOT, TRIM
from jaxecg.methods.common.marks import Complexes
from jaxecg.methods.common.tile import rescale_index

#: A QRS is compared over this many steps on either side of its mark, at lags of up to as many.
QRS_REACH = 7
#: A beat is compared with the beats this many places before and after it, if they are within the
#: slots that follow: 5.3 s. Even distances find the like of a beat in bigeminy, and 3 in trigeminy.
PLACES_APART, _FARTHEST_SLOTS = (1, 2, 3, 4), 30
#: The last beats of a list lack their later neighbours. The allowance for noise needs two more.
_UNPAIRED = max(PLACES_APART)
_CONTEXT = _UNPAIRED + 2

#: The baseline under a step is a weighted mean of this many steps on either side.
_BASELINE_REACH = 12
#: Two complexes begin to be alike at the first correlation, and are so in full from the second on.
_CORRELATIONS = (0.8, 0.95)
#: In noise both are lowered, by this many times what the best of the neighbours' correlations with
#: one another lacks of 1, up to the limit that follows.
_ALLOWANCE, _MOST_ALLOWANCE = 4.0, 0.35
#: Stands for the correlation with a neighbour that does not exist.
_NO_PAIR = -2.0
#: Their likeness fades to none between these ratios of size.
_SIZE_RATIOS = (1.5, 2.2)
#: Steps of the loop if every slot had a beat. An ordinary heart takes a quarter of them.
_MOST_STEPS = 20

PerBeat = Float[Array, " k"]
PerNeighbour = Float[Array, "group inner"]


class BeatList(NamedTuple):
    decimated: Float[Array, "tiles m"]
    tile: Int[Array, " k"]
    #: The index of each beat's mark among its tile's original samples.
    position: Int[Array, " k"]
    per_slot: int

    @property
    def centre(self) -> Int[Array, " k"]:
        """The step nearest to the mark, from which all of a beat's places count."""
        return rescale_index(self.position, self.per_slot, DECIMATED_SLOT)

    @property
    def centre_in_samples(self) -> PerBeat:
        """From the mark to the centre."""
        slot = self.position // self.per_slot
        steps, samples = self.centre - slot * DECIMATED_SLOT, self.position - slot * self.per_slot
        return steps.astype(jnp.float32) * (self.per_slot / DECIMATED_SLOT) - samples


class Overlay(NamedTuple):
    """The rows are each inner beat itself, its later neighbours, and then its earlier ones."""

    #: It is in the same tile and near enough.
    exists: Bool[Array, "group inner"]
    #: From 0 to 1, by correlation and size.
    likeness: PerNeighbour
    #: Where its centre falls when it is laid over the beat.
    lag: PerNeighbour
    #: The beat's own QRS at each step within QRS_REACH + 1, over its baseline.
    outline: Float[Array, "steps k"]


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
    sources = decimated, position
    return Complexes(
        *update_chosen(compute, beat, nothing, sources, context=_CONTEXT, most_steps=_MOST_STEPS)
    )


def inner(x: Array) -> Array:
    """Without the beats at both ends of the list, which are only there as neighbours."""
    return x[..., _CONTEXT:-_CONTEXT]


def with_neighbours(*values: PerBeat) -> list[PerNeighbour]:
    """Each inner beat's value and its neighbours', in the order of an `Overlay`'s rows."""
    places = (0, *PLACES_APART, *(-n for n in PLACES_APART))
    x, k = map(stored, values), len(values[0])
    return [stored(jnp.stack([own[_CONTEXT + n : k - _CONTEXT + n] for n in places])) for own in x]


def overlay(beats: BeatList) -> Overlay:
    matrix = _filter_matrix()
    width = matrix.shape[1]
    window = member_windows(beats.decimated, beats.tile, beats.centre - TRIM - width // 2, width)
    filtered = matmul(jnp.asarray(matrix, jnp.float32), window.T)
    band, outline = jnp.split(filtered, [4 * QRS_REACH + 1])
    correlation, lag, size_ratio = _best_fits(band)
    distance = stored(_later(beats.position)) - beats.position[:-_UNPAIRED]
    exists = stored(_later(beats.tile)) == beats.tile[:-_UNPAIRED]
    exists &= distance < _FARTHEST_SLOTS * beats.per_slot
    correlation = stored(jnp.where(exists, correlation, _NO_PAIR))
    same_size = 1 - _ramp(size_ratio, *_SIZE_RATIOS)

    def rows(own: float, pairs: Array, turned: int = 1) -> PerNeighbour:
        """A pair of beats is compared once, and serves both."""
        pairs, count = stored(pairs), len(inner(beats.tile))
        later = turned * pairs[:, _CONTEXT:][:, :count]
        earlier = [pairs[row, _CONTEXT - n :][:count] for row, n in enumerate(PLACES_APART)]
        return stored(jnp.vstack([jnp.full(count, own, jnp.float32), later, *earlier]))

    own = rows(1, correlation)
    exists = own > _NO_PAIR
    likeness = _ramp(own + _allowance(correlation, exists), *_CORRELATIONS) * rows(1, same_size)
    return Overlay(exists, stored(likeness), rows(0, lag, turned=-1), outline)


def _allowance(
    correlation: Float[Array, "later pairs"], exists: Bool[Array, "group inner"]
) -> Float[Array, " inner"]:
    """What noise takes from a correlation, as the neighbours show among themselves."""
    pair = jnp.maximum(correlation[0], correlation[1])
    count = exists.shape[1]
    # Each of these beats with the two after it, and the row of the farthest of those three.
    trios = {-4: 8, -3: 7, 1: 3, 2: 4}
    best = reduce(
        jnp.maximum,
        [
            jnp.where(exists[row], pair[_CONTEXT + first :][:count], _NO_PAIR)
            for first, row in trios.items()
        ],
    )
    return jnp.where(best > _NO_PAIR, jnp.minimum(_ALLOWANCE * (1 - best), _MOST_ALLOWANCE), 0)


def _later(x: Array) -> Array:
    return jnp.stack([x[n : len(x) - _UNPAIRED + n] for n in PLACES_APART])


def _ramp(x: Array, low: float, high: float) -> Array:
    return ((x - low) / (high - low)).clip(0, 1)


def _best_fits(band: Float[Array, "steps k"]) -> tuple[Float[Array, "later pairs"], ...]:
    """With each later neighbour: the best correlation, its lag, and the ratio of sizes (over 1)."""
    width, pairs = 2 * QRS_REACH + 1, band.shape[1] - _UNPAIRED
    # In units of its own height, so that no square leaves the range of float32.
    height = jnp.abs(band).max(axis=0) + 1e-30
    band /= height
    covers = np.abs(np.arange(width)[:, None] + QRS_REACH - np.arange(len(band))) <= QRS_REACH
    scale = lax.rsqrt(matmul(jnp.asarray(covers, jnp.float32), band**2) + 1e-12)
    own = (band[QRS_REACH:-QRS_REACH] * scale[QRS_REACH])[:, :pairs]

    def correlation(apart: int) -> Float[Array, "lags pairs"]:
        later = slice(apart, pairs + apart)
        return sum(own[at] * band[at : at + width, later] for at in range(width)) * scale[:, later]

    fits = [peak_along_steps(stored(correlation(n))) for n in PLACES_APART]
    top, lag = (jnp.stack([stored(x) for x in own]) for own in zip(*fits, strict=True))
    size = height / scale.min(axis=0)
    ratio = stored(_later(stored(size))) / size[:pairs]
    return top, lag, jnp.maximum(ratio, 1 / ratio)


def peak_along_steps(x: Float[Array, "steps k"]) -> tuple[PerBeat, PerBeat]:
    """The highest value between the first step and the last, and its place from the middle one."""
    best = stored(row_peaks(x[1:-1], axis=0)[1])
    # A chain of choices is vectorised, and a gather is not.
    top, fraction = parabola_top(*(stored(_pick(x[k : len(x) - 2 + k], best)) for k in range(3)))
    return top, best + 1 - len(x) // 2 + fraction


def _pick(rows: Float[Array, "rows ..."], number: Int[Array, "..."]) -> Float[Array, "..."]:
    picked = rows[0]
    for k in range(1, len(rows)):
        picked = jnp.where(number == k, rows[k], picked)
    return picked


def _filter_matrix() -> Float[np.ndarray, "outputs steps"]:
    """Gives the signal over its baseline within twice QRS_REACH, then an `Overlay`'s outline."""
    reach = 2 * QRS_REACH + _BASELINE_REACH
    steps, own = np.arange(-reach, reach + 1), np.eye(2 * reach + 1)
    lag = np.abs(steps - steps[:, None]) / (_BASELINE_REACH + 1)
    baseline = np.cos(np.pi / 2 * np.minimum(lag, 1)) ** 2
    baseline /= baseline.sum(axis=1, keepdims=True)
    level = own[np.abs(np.abs(steps) - QRS_REACH - 2) <= 1].mean(axis=0)
    band, outline = own - baseline, own - level
    return np.vstack(
        [band[np.abs(steps) <= 2 * QRS_REACH], outline[np.abs(steps) <= QRS_REACH + 1]]
    )


def resemblance(found: Overlay) -> tuple[PerBeat, PerBeat]:
    """The fields `like_last` and `like_most` of `Complexes`."""
    last = 1 + len(PLACES_APART)
    count = found.exists[1:].astype(jnp.float32).sum(axis=0)
    like_most = jnp.where(count > 0, found.likeness[1:].sum(axis=0) / jnp.maximum(count, 1), 1)
    return jnp.where(found.exists[last], found.likeness[last], 1), like_most
