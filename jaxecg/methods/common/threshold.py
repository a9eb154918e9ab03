"""Adaptive thresholds with a refractory period and search back, as a scan over candidates.

The candidates are cut into chunks that are scanned side by side, each after a warm-up on the
candidates before it. So the scan has a fixed number of steps, and a bounded memory of the past.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

CHUNK = 32
_WARM_UP_CHUNKS = 1
_NEVER = -(1 << 24)

# Tuples of scalars: with the chunks as the only axis, each step is plain vector code.
Levels = tuple[Array, ...]
Values = tuple[Array, ...]


class Rule(NamedTuple):
    """A method's thresholds. Times are in the unit of the candidates' positions."""

    #: (levels, values, irregular rhythm) -> a candidate's size over its threshold.
    strength: Callable[[Levels, Values, Array], Array]
    #: (levels, values, found by search back) -> the levels after a beat.
    after_beat: Callable[[Levels, Values, Array], Levels]
    #: (levels, values) -> the levels after a rejected candidate.
    after_noise: Callable[[Levels, Values], Levels]
    refractory: float
    #: A candidate this soon after a beat is a T wave if it is smaller than `t_wave_ratio` of it.
    t_wave: float
    t_wave_ratio: float
    #: The RR interval that is assumed until one is seen.
    first_rr: float
    #: Search back when this many mean RR intervals have passed, with half the threshold.
    overdue_rr: float
    #: The threshold is halved again for each further interval, down to this share.
    floor: float


class _Candidate(NamedTuple):
    strength: Array
    values: Values
    position: Array
    number: Array


class _State(NamedTuple):
    levels: Levels
    last: _Candidate
    mean_rr: Array
    irregular: Array
    #: The strongest rejected candidate since the last beat, and the strongest after that one.
    best: _Candidate
    later: _Candidate


Tree = TypeVar("Tree")


def _choose(condition: Array, this: Tree, other: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, other)


def _accept(rule: Rule, state: _State, beat: _Candidate, searched: bool) -> _State:
    rr = (beat.position - state.last.position).astype(jnp.float32)
    known = state.last.position > _NEVER
    # An exponential mean with the age of a mean of ten; a pause counts as twice the mean at most.
    mean_rr = state.mean_rr + known * (jnp.minimum(rr, 2 * state.mean_rr) - state.mean_rr) / 5.5
    empty = state.later._replace(strength=jnp.float32(0))
    return _State(
        rule.after_beat(state.levels, beat.values, jnp.asarray(searched)),
        beat,
        mean_rr,
        known & ((rr < 0.92 * state.mean_rr) | (rr > 1.16 * state.mean_rr)),
        state.later if searched else empty,
        empty,
    )


def _step(rule: Rule, state: _State, item: Any) -> tuple[_State, tuple[Array, Array]]:
    values, position, valid, number = item
    waited, searched = position - state.last.position, jnp.bool(False)
    for further in range(max(math.ceil(-math.log2(rule.floor)), 1)):
        overdue = waited > (rule.overdue_rr + further) * state.mean_rr
        searched |= overdue & (state.best.strength > max(0.5 ** (1 + further), rule.floor))
    searched &= state.last.position > _NEVER
    recovered = jnp.where(searched, state.best.number, -1)
    state = _choose(searched, _accept(rule, state, state.best, True), state)

    since = position - state.last.position
    t_wave = (since < rule.t_wave) & (values[0] < rule.t_wave_ratio * state.last.values[0])
    possible = valid & (since >= rule.refractory) & ~t_wave
    strength = jnp.where(possible, rule.strength(state.levels, values, state.irregular), 0)
    this = _Candidate(strength, values, position, number)
    # Search back leaves the T wave's time alone, however large it is.
    spare = this._replace(strength=jnp.where(since > rule.t_wave, strength, 0))
    is_best = spare.strength > state.best.strength
    is_later = (spare.strength > state.later.strength) & (
        position - state.best.position > rule.t_wave
    )
    rejected = state._replace(
        levels=_choose(valid, rule.after_noise(state.levels, values), state.levels),
        best=_choose(is_best, spare, state.best),
        later=_choose(
            is_best, spare._replace(strength=jnp.float32(0)), _choose(is_later, spare, state.later)
        ),
    )
    accepted = strength > 1
    state = _choose(accepted, _accept(rule, state, this, False), rejected)
    return state, (jnp.where(accepted, number, -1), recovered)


def threshold_scan(
    rule: Rule,
    values: tuple[Float[Array, " n"], ...],
    position: Int[Array, " n"],
    valid: Bool[Array, " n"],
    levels: tuple[Float[Array, " n"], ...],
) -> Bool[Array, " n"]:
    """Which candidates are beats. `n` is a multiple of 32, and positions ascend.

    `levels` is what the rule would start from at each candidate; a chunk takes it from its first
    valid one. Each chunk runs on into the next, so that a search back can reach into it.
    """
    n = len(valid)
    number = jnp.arange(n, dtype=jnp.int32)

    def chunks(x: Array, fill: float = 0) -> Array:
        rows = jnp.pad(x, (_WARM_UP_CHUNKS * CHUNK, CHUNK), constant_values=fill).reshape(-1, CHUNK)
        parts = [rows[k : k + n // CHUNK] for k in range(_WARM_UP_CHUNKS + 2)]
        return jnp.concatenate([*parts[:-1], parts[-1][:, : CHUNK // 2]], axis=1)

    def scan(levels: Levels, *items: Any) -> Array:
        zero = jnp.float32(0)
        nothing = _Candidate(zero, (zero,) * len(values), jnp.int32(_NEVER), jnp.int32(-1))
        first = tuple(level[jnp.argmax(items[2])] for level in levels)
        start = _State(
            first, nothing, jnp.float32(rule.first_rr), jnp.bool(False), nothing, nothing
        )
        return jnp.concatenate(lax.scan(lambda *a: _step(rule, *a), start, items)[1])

    items = (
        tuple(map(chunks, values)),
        chunks(position, _NEVER),
        chunks(valid),
        chunks(number, -1),
    )
    beats = jax.vmap(scan)(tuple(map(chunks, levels)), *items)
    own = (beats >= 0) & (beats // CHUNK == jnp.arange(n // CHUNK)[:, None])
    return jnp.zeros(n, bool).at[jnp.where(own, beats, n)].set(True, mode="drop")
