"""Chains of modulus maxima and the printed rules of Ji et al. (2006), for `morph` and `mexhat`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.morphology import dilation
from jaxecg.dsp.peaks import is_local_maximum
from jaxecg.dsp.windows import shift
from jaxecg.methods.common.marks import Marks, snap_to_extreme
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.printed.events import Rhythm, as_mask, at_the_start, choose, listed
from jaxecg.methods.printed.parameters import ModulusThreshold
from jaxecg.methods.printed.record import Samples, as_marks, live_samples
from jaxecg.methods.published.shared import samples


class _Chains(NamedTuple):
    #: On the two coarsest scales.
    moduli: Float[Array, "room 2"]
    #: On the finest scale.
    position: Int[Array, " room"]


class _State(NamedTuple):
    levels: Float[Array, " 2"]
    rhythm: Rhythm
    #: The number of the last beat's chain.
    last: Int[Array, ""]


Walk = tuple[_State, Bool[Array, " room"]]


def detect_chains(
    tile: Tile, scales: Sequence[Samples], reaches: Sequence[int], params: ModulusThreshold
) -> Marks:
    """The scales go from coarse to fine, and a chain moves by at most a reach to the next."""
    live, modulus, merge = live_samples(tile), jnp.abs(scales[0]), samples(params.merge_s)
    is_start = live & is_local_maximum(modulus) & (modulus >= dilation(modulus, 2 * merge + 1))
    # Equal maxima can be closer than `merge`, as in a pure tone. Then the first counts.
    is_start &= shift(dilation(is_start.astype(jnp.float32), merge | 1), (merge | 1) // 2 + 1) == 0
    starts = listed(is_start, apart=merge)
    sign = jnp.where(starts.of(scales[0]) < 0, -1, 1).astype(jnp.float32)
    position, moduli = starts.at, [starts.of(modulus)]
    for scale, reach in zip(scales[1:], reaches, strict=True):
        position = snap_to_extreme(scale, position, sign, reach)
        moduli.append(sign * scale[position])
    chains = _Chains(jnp.stack(moduli[:2], axis=1), position)

    first = at_the_start(live, samples(params.learning_s))
    levels = jnp.stack([jnp.where(first, jnp.abs(scale), 0).max() for scale in scales[:2]])
    start = _State(levels, Rhythm.unknown(params.intervals), jnp.int32(-1))
    _, is_beat = starts.walk(
        lambda k, walk: _step(chains, params, k, walk), (start, jnp.zeros(len(position), bool))
    )
    return as_marks(tile, as_mask(position, is_beat, len(live)), scales[-1])


def _passes(
    chains: _Chains, params: ModulusThreshold, k: Array, state: _State, share: float
) -> Array:
    thresholds = share * jnp.array(params.shares, jnp.float32) * state.levels
    has_rested = chains.position[k] - state.rhythm.last_beat >= samples(params.refractory_s)
    return has_rested & (chains.moduli[k] > thresholds).all()


def _accept(
    chains: _Chains, params: ModulusThreshold, k: Array, walk: Walk, is_beat: Array
) -> Walk:
    (state, beats), moduli = walk, chains.moduli[k]
    moved = state.levels + params.adaptation * (moduli - state.levels)
    levels = jnp.where(moduli > params.outlier * state.levels, state.levels, moved)
    accepted = _State(levels, state.rhythm.with_beat(chains.position[k]), k)
    return choose(is_beat, accepted, state), beats.at[k].set(is_beat)


def _step(chains: _Chains, params: ModulusThreshold, k: Array, walk: Walk) -> Walk:
    before, now = walk[0], chains.position[k]
    is_beat = _passes(chains, params, k, before, 1)
    is_overdue = now - before.rhythm.last_beat > params.overdue_rr * before.rhythm.mean_rr
    for halvings in range(1, math.floor(-math.log2(params.floor)) + 1):

        def search(j: Array, walk: Walk, share: float = 0.5**halvings) -> Walk:
            is_clear = now - chains.position[j] >= samples(params.refractory_s)
            is_found = is_clear & _passes(chains, params, j, walk[0], share)
            return _accept(chains, params, j, walk, is_found)

        goes_on = is_beat & is_overdue & (walk[0].last == before.last)
        walk = lax.fori_loop(before.last + 1, jnp.where(goes_on, k, 0), search, walk)
    return _accept(chains, params, k, walk, is_beat)
