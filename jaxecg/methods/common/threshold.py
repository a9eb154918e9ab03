"""Adaptive thresholds with a refractory period and search back, after Pan and Tompkins (1985).

The scan takes the candidates in order. For each one it does three things:

1. If a beat is overdue, it accepts the strongest candidate that it rejected since the last beat,
   at a lower threshold. That is search back.
2. It passes over a candidate that is in the refractory period or is a T wave.
3. It accepts the candidate if it is above the threshold, and otherwise keeps it for search back.

One scan over a long record would have too many steps for a GPU. So the candidates are cut into
chunks that are scanned side by side. Each scan begins a chunk early, to learn the levels and the
rhythm, and ends half a chunk late, so that search back can reach its last candidates. Only the
beats in its own chunk count.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.errors import JaxEcgError

CHUNK = 32
#: The position of the last beat before there has been one.
_NEVER = -(1 << 24)
#: In place of a candidate's number.
_NO_NUMBER = -1
#: Each RR interval moves the mean by its difference over this. The intervals in such a mean are on
#: average as old as those in the plain mean of the last ten, which would need ten numbers of state.
_RR_SMOOTHING = 5.5
#: A pause enters the mean RR as at most this many times that mean.
_LONGEST_RR = 2

# Tuples of scalars: with the chunks as the only axis, each step is plain vector code.
#: What a method learns from the candidates so far, such as a signal level and a noise level.
Levels = tuple[Array, ...]
#: What a method measures of one candidate. The first is its size.
Values = tuple[Array, ...]


class Rule(NamedTuple):
    """A method's thresholds, for `threshold_scan`. Times are in the unit of the positions.

    The three functions get `levels` and one candidate's `values` as tuples of scalars.

    Attributes
    ----------
    strength : callable
        ``strength(levels, values, irregular)`` is the candidate's size over its threshold, so it
        is a beat above 1. `irregular` is true after an RR interval outside the scan's `regular_rr`.
    after_beat : callable
        ``after_beat(levels, values, searched)`` gives the levels after a beat. `searched` is true
        if search back found it.
    after_noise : callable
        ``after_noise(levels, values)`` gives the levels after a rejected candidate.
    refractory : float
        No candidate sooner than this after a beat is one.
    t_wave : float
        A candidate sooner than this after a beat may be its T wave. Search back never takes it.
    t_wave_ratio : float
        It is a T wave if its first value is below this share of the beat's.
    first_rr : float
        The RR interval that is assumed at the start.
    overdue_rr : float
        After this many mean RR intervals without a beat, search back uses half the threshold.
    floor : float
        Search back halves the threshold again for each further interval, down to this share.

    Examples
    --------
    A threshold at half of a level that follows the beats, with times in ms:

    >>> from jaxecg import dsp
    >>> rule = dsp.Rule(
    ...     strength=lambda levels, values, irregular: values[0] / (0.5 * levels[0]),
    ...     after_beat=lambda levels, values, searched: (0.75 * levels[0] + 0.25 * values[0],),
    ...     after_noise=lambda levels, values: levels,
    ...     refractory=200, t_wave=360, t_wave_ratio=0.7, first_rr=800, overdue_rr=1.66, floor=0.5,
    ... )
    >>> rule.strength((2.0,), (1.5,), False)
    1.5
    """

    strength: Callable[[Levels, Values, Array], Array]
    after_beat: Callable[[Levels, Values, Array], Levels]
    after_noise: Callable[[Levels, Values], Levels]
    refractory: float
    t_wave: float
    t_wave_ratio: float
    first_rr: float
    overdue_rr: float
    floor: float


class _Candidate(NamedTuple):
    values: Values
    position: Array
    valid: Array
    #: Its place among all the candidates.
    number: Array


class _Rejected(NamedTuple):
    """A candidate that search back may still accept. A strength of 0 stands for none."""

    candidate: _Candidate
    strength: Array

    def cleared(self) -> "_Rejected":
        return self._replace(strength=jnp.float32(0))


class _State(NamedTuple):
    levels: Levels
    last_beat: _Candidate
    mean_rr: Array
    #: The shares of the mean between which an RR interval is regular.
    regular_rr: tuple[Array, ...]
    irregular: Array
    #: The strongest rejected candidate since the last beat.
    strongest: _Rejected
    #: The strongest after that one's T wave, which is next in line if search back takes that one.
    runner_up: _Rejected


Tree = TypeVar("Tree")


def _choose(condition: Array, this: Tree, other: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, other)


def _accept(rule: Rule, state: _State, beat: _Candidate, searched: bool) -> _State:
    rr = (beat.position - state.last_beat.position).astype(jnp.float32)
    has_rr = state.last_beat.position > _NEVER
    change = jnp.minimum(rr, _LONGEST_RR * state.mean_rr) - state.mean_rr
    shortest, longest = (share * state.mean_rr for share in state.regular_rr)
    return _State(
        levels=rule.after_beat(state.levels, beat.values, jnp.asarray(searched)),
        last_beat=beat,
        mean_rr=state.mean_rr + has_rr * change / _RR_SMOOTHING,
        regular_rr=state.regular_rr,
        irregular=has_rr & ((rr < shortest) | (rr > longest)),
        strongest=state.runner_up if searched else state.runner_up.cleared(),
        runner_up=state.runner_up.cleared(),
    )


def _reject(rule: Rule, state: _State, candidate: _Candidate, strength: Array) -> _State:
    # Search back leaves the time of the T wave alone, however large a candidate there is.
    after_t_wave = candidate.position - state.last_beat.position > rule.t_wave
    this = _Rejected(candidate, jnp.where(after_t_wave, strength, 0))
    is_strongest = this.strength > state.strongest.strength
    is_runner_up = (this.strength > state.runner_up.strength) & (
        candidate.position - state.strongest.candidate.position > rule.t_wave
    )
    levels = rule.after_noise(state.levels, candidate.values)
    runner_up = _choose(is_runner_up, this, state.runner_up)
    return state._replace(
        levels=_choose(candidate.valid, levels, state.levels),
        strongest=_choose(is_strongest, this, state.strongest),
        runner_up=_choose(is_strongest, this.cleared(), runner_up),
    )


def _search_back(rule: Rule, state: _State, now: Array) -> tuple[_State, Array]:
    """The state, and the number of the candidate that was accepted, if any."""
    waited, is_due = now - state.last_beat.position, jnp.bool(False)
    halvings = max(math.ceil(-math.log2(rule.floor)), 1)
    for further in range(halvings):
        overdue = waited > (rule.overdue_rr + further) * state.mean_rr
        is_due |= overdue & (state.strongest.strength > max(0.5 ** (1 + further), rule.floor))
    is_due &= state.last_beat.position > _NEVER
    beat = state.strongest.candidate
    state = _choose(is_due, _accept(rule, state, beat, searched=True), state)
    return state, jnp.where(is_due, beat.number, _NO_NUMBER)


def _step(rule: Rule, state: _State, candidate: _Candidate) -> tuple[_State, tuple[Array, Array]]:
    """The state, and the numbers of up to two beats: the candidate, and one from search back."""
    state, recovered = _search_back(rule, state, candidate.position)

    since_beat = candidate.position - state.last_beat.position
    is_small = candidate.values[0] < rule.t_wave_ratio * state.last_beat.values[0]
    is_t_wave = (since_beat < rule.t_wave) & is_small
    possible = candidate.valid & (since_beat >= rule.refractory) & ~is_t_wave
    strength = rule.strength(state.levels, candidate.values, state.irregular)
    strength = jnp.where(possible, strength, 0)

    is_beat = strength > 1
    accepted = _accept(rule, state, candidate, searched=False)
    state = _choose(is_beat, accepted, _reject(rule, state, candidate, strength))
    return state, (jnp.where(is_beat, candidate.number, _NO_NUMBER), recovered)


def _scan_chunk(
    rule: Rule, regular_rr: tuple[float, float], levels: Levels, candidates: _Candidate
) -> Int[Array, " twice_the_steps"]:
    """The numbers of the beats in no order, among entries of _NO_NUMBER."""
    zero, false = jnp.float32(0), jnp.bool(False)
    nothing = _Candidate(
        (zero,) * len(candidates.values), jnp.int32(_NEVER), false, jnp.int32(_NO_NUMBER)
    )
    start = _State(
        levels=tuple(level[jnp.argmax(candidates.valid)] for level in levels),
        last_beat=nothing,
        mean_rr=jnp.float32(rule.first_rr),
        regular_rr=tuple(map(jnp.float32, regular_rr)),
        irregular=false,
        strongest=_Rejected(nothing, zero),
        runner_up=_Rejected(nothing, zero),
    )
    _, beats = lax.scan(partial(_step, rule), start, candidates)
    return jnp.concatenate(beats)


def _overlapping_chunks(x: Array, fill: float = 0) -> Array:
    """A row for each chunk: the chunk before it, its own, and half of the next."""
    rows = jnp.pad(x, CHUNK, constant_values=fill).reshape(-1, CHUNK)
    return jnp.concatenate([rows[:-2], rows[1:-1], rows[2:, : CHUNK // 2]], axis=1)


def threshold_scan(
    rule: Rule,
    values: tuple[Float[Array, " n"], ...],
    position: Int[Array, " n"],
    valid: Bool[Array, " n"],
    levels: tuple[Float[Array, " n"], ...],
    *,
    regular_rr: tuple[float, float] = (0.92, 1.16),
) -> Bool[Array, " n"]:
    """Decide which candidates are beats, by an adaptive threshold with search back.

    The candidates are scanned in chunks of 32, side by side. A decision depends on at most 63
    candidates before it and 47 after it.

    Parameters
    ----------
    rule : Rule
        The thresholds and the timing rules. Static.
    values : tuple of float32 arrays, each (n,)
        What the rule needs to know of each candidate; the first is its size. `n` is a multiple
        of 32.
    position : int32 array, (n,)
        The candidates' times in ascending order, in the unit of the rule's times.
    valid : bool array, (n,)
        False for padding, and wherever there is no candidate.
    levels : tuple of float32 arrays, each (n,)
        The levels that the rule would start from at each candidate. Each scan takes them from its
        first valid candidate. The tuple may be empty.
    regular_rr : (float, float), default (0.92, 1.16)
        The rhythm is irregular after an RR interval outside these shares of the mean. Static.

    Returns
    -------
    bool array, (n,)
        True for the beats.

    Raises
    ------
    JaxEcgError
        If the arrays differ in shape, if `n` is no multiple of 32, or if `rule.floor` is not
        positive.

    Examples
    --------
    There is a candidate every 100 ms. Search back finds the weak beat among the tall ones:

    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> rule = dsp.Rule(
    ...     strength=lambda levels, values, irregular: values[0] / 0.5,
    ...     after_beat=lambda levels, values, searched: levels,
    ...     after_noise=lambda levels, values: levels,
    ...     refractory=200, t_wave=360, t_wave_ratio=0.7, first_rr=800, overdue_rr=1.66, floor=0.5,
    ... )
    >>> size = jnp.full(32, 0.1).at[::8].set(jnp.array([1, 1, 0.3, 1]))
    >>> beats = dsp.threshold_scan(rule, (size,), 100 * jnp.arange(32), size > 0, ())
    >>> jnp.flatnonzero(beats).tolist()
    [0, 8, 16, 24]
    """
    _check(rule, values, position, valid, levels)
    n = len(valid)
    candidates = _Candidate(
        values=tuple(map(_overlapping_chunks, values)),
        position=_overlapping_chunks(position, _NEVER),
        valid=_overlapping_chunks(valid),
        number=_overlapping_chunks(jnp.arange(n, dtype=jnp.int32), _NO_NUMBER),
    )
    first_levels = tuple(map(_overlapping_chunks, levels))
    beats = jax.vmap(partial(_scan_chunk, rule, regular_rr))(first_levels, candidates)
    in_own_chunk = (beats >= 0) & (beats // CHUNK == jnp.arange(n // CHUNK)[:, None])
    return jnp.zeros(n, bool).at[jnp.where(in_own_chunk, beats, n)].set(True, mode="drop")


def _check(rule: Rule, values: Values, position: Array, valid: Array, levels: Levels) -> None:
    shapes = [jnp.shape(x) for x in (*values, position, valid, *levels)]
    if not len(values) or len(set(shapes)) > 1 or len(shapes[0]) != 1:
        raise JaxEcgError(
            f"the arrays have the shapes {shapes}; pass values and levels as tuples of arrays, at "
            "least one value, and one entry for each candidate in every array"
        )
    if len(valid) % CHUNK:
        raise JaxEcgError(
            f"the number of candidates, {len(valid)}, is no multiple of {CHUNK}; pad them with "
            "invalid ones"
        )
    if not rule.floor > 0:
        raise JaxEcgError(f"the rule's floor must be above 0, not {rule.floor}; try 0.5")
