"""Chains of modulus maxima and the printed rules of Ji et al. (2006), for `morph` and `mexhat`."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.dsp.morphology import dilation
from jaxecg.dsp.peaks import is_local_maximum
from jaxecg.dsp.windows import shift
from jaxecg.methods.common.marks import Marks, snap_to_extreme
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.paper_exact.events import (
    NO_EVENT,
    Rhythm,
    as_mask,
    at_the_start,
    choose,
    listed,
)
from jaxecg.methods.paper_exact.parameters import ModulusThreshold
from jaxecg.methods.paper_exact.record import Samples, as_marks, live_samples
from jaxecg.methods.paper_tuned.shared import samples

#: The chains that a step looks at.
_AHEAD = 16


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
    #: In a search back: the halvings of the thresholds, the next chain, and `last` as it was.
    halvings: Int[Array, ""]
    searched: Int[Array, ""]
    last_before: Int[Array, ""]


def detect_chains(
    tile: Tile, scales: Sequence[Samples], reaches: Sequence[int], params: ModulusThreshold
) -> Marks:
    """The beats, as chains of modulus maxima.

    The scales go from coarse to fine, and a chain moves by at most a reach to the next.
    """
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
    zero = jnp.int32(0)
    start = _State(levels, Rhythm.unknown(params.intervals), zero - 1, zero, zero, zero)
    is_beat = starts.walk(partial(_step, chains, params), start)
    return as_marks(tile, as_mask(position, is_beat, len(live)), scales[-1])


def _step(
    chains: _Chains, params: ModulusThreshold, k: Array, stop: Array, state: _State
) -> tuple[Array, _State, Array]:
    """One step of the paper's rules.

    A chain that fails changes nothing, so a step goes on to the next that passes.

    If that beat is overdue, the walk stays at it while the chains since the last one are searched.
    """
    is_search, refractory = state.halvings > 0, samples(params.refractory_s)
    first, end = jnp.where(is_search, state.searched, k), jnp.where(is_search, k, stop)
    ahead = first + np.arange(_AHEAD, dtype=np.int32)
    moduli, position = (x.take(ahead, axis=0, mode="clip") for x in chains)
    share = 1 / (1 << state.halvings).astype(jnp.float32)
    thresholds = share * jnp.array(params.shares, jnp.float32) * state.levels
    passes = (position - state.rhythm.last_beat >= refractory) & (moduli > thresholds).all(axis=1)
    passes &= ~is_search | (chains.position[k] - position >= refractory)
    next_passing = jnp.minimum(jnp.where(passes, ahead, first + _AHEAD).min(), end)
    is_found = next_passing < jnp.minimum(first + _AHEAD, end)

    waited = chains.position[next_passing] - state.rhythm.last_beat
    most_halvings = math.floor(-math.log2(params.floor))
    is_overdue = (waited > params.overdue_rr * state.rhythm.mean_rr) & (most_halvings > 0)
    begins, is_through = ~is_search & is_found & is_overdue, is_search & (next_passing == k)
    ends = is_through & ((state.last != state.last_before) | (state.halvings == most_halvings))
    anew, is_beat = begins | (is_through & ~ends), ends | (is_found & ~begins)
    state = state._replace(
        halvings=jnp.where(ends, 0, state.halvings + anew),
        searched=jnp.where(anew, state.last + 1, next_passing + is_found),
        last_before=jnp.where(begins, state.last, state.last_before),
    )
    # Outside a search they are zero, so that equal states look equal.
    searched, last_before = (x * (state.halvings > 0) for x in state[-2:])
    state = state._replace(searched=searched, last_before=last_before)
    state = choose(is_beat, _with_beat(chains, params, next_passing, state), state)
    following = jnp.where(is_search, k + ends, next_passing + is_beat)
    return following, state, jnp.where(is_beat, next_passing, NO_EVENT)


def _with_beat(chains: _Chains, params: ModulusThreshold, k: Array, state: _State) -> _State:
    moduli = chains.moduli[k]
    moved = state.levels + params.adaptation * (moduli - state.levels)
    levels = jnp.where(moduli > params.outlier * state.levels, state.levels, moved)
    return state._replace(levels=levels, rhythm=state.rhythm.with_beat(chains.position[k]), last=k)
