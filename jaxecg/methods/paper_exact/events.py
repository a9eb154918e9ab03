"""Chosen samples as a list, which the papers' rules walk through in order."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp.backend import is_for_a_cpu
from jaxecg.dsp.sparse import running_count, true_first

State = TypeVar("State")
#: Takes an event's number, one that it may not go beyond, and a state. It gives the number to go
#: on with, the new state, and the numbers of the events that it picks, or NO_EVENT.
Step = Callable[[Array, Array, State], tuple[Array, State, Array]]

#: The position of the last beat before there has been one.
_NEVER = -(1 << 28)
NO_EVENT = -1
#: An accelerator walks so many stretches of a list side by side.
_STRETCHES = 128
_WORD = 32
#: A bit for each event, since under `vmap` each step copies them all.
Bits = UInt[Array, " words"]


class Events(NamedTuple):
    #: The samples in ascending order, and after them the signal's length.
    at: Int[Array, " room"]
    total: Int[Array, ""]

    @property
    def exists(self) -> Bool[Array, " room"]:
        return jnp.arange(len(self.at), dtype=jnp.int32) < self.total

    def of(self, x: Array) -> Array:
        return x.take(self.at, mode="clip")

    def walk(self, step: Step[State], start: State, forgets: bool = False) -> Bool[Array, " room"]:
        """The events that the steps pick, on their way from the first to the last.

        A rule `forgets` if its state soon stops depending on earlier events.
        """
        nothing = jnp.zeros(ceil_div(len(self.at), _WORD), jnp.uint32)
        if is_for_a_cpu():
            bits = _in_turn(step, self.total, start, nothing)
        else:
            bits = (_in_stretches if forgets else _packed)(step, self.total, start, nothing)
        return (bits[:, None] >> np.arange(_WORD, dtype=np.uint32) & 1).ravel()[: len(self.at)] > 0


def _with(bits: Bits, picked: Int[Array, "..."]) -> Bits:
    """The bits with the picked event set. No event is picked twice."""
    bit = jnp.uint32(1) << (picked & _WORD - 1).astype(jnp.uint32)
    return bits.at[picked // _WORD].add(bit, mode="drop", wrap_negative_indices=False)


def _in_turn(step: Step[State], total: Int[Array, ""], start: State, nothing: Bits) -> Bits:
    def advance(walk: tuple[Array, State, Bits]) -> tuple[Array, State, Bits]:
        k, state, picked = step(walk[0], total, walk[1])
        return k, state, _with(walk[2], picked)

    return lax.while_loop(lambda walk: walk[0] < total, advance, (jnp.int32(0), start, nothing))[2]


def _packed(step: Step[State], total: Int[Array, ""], start: State, nothing: Bits) -> Bits:
    """Walks with the state as one array, since a GPU would launch a kernel for each part."""
    parts, structure = jax.tree.flatten(start)
    cuts = np.cumsum([x.size for x in parts])[:-1]

    def convert(x: Array, dtype: Any) -> Array:
        is_flag = bool in (x.dtype, dtype)
        return x.astype(dtype) if is_flag else lax.bitcast_convert_type(x, dtype)

    def pack(state: State) -> Int[Array, " words"]:
        return jnp.concatenate([convert(x, jnp.int32).ravel() for x in jax.tree.leaves(state)])

    def on_words(k: Array, stop: Array, words: Array) -> tuple[Array, Array, Array]:
        chunks = zip(jnp.split(words, cuts), parts, strict=True)
        state = jax.tree.unflatten(
            structure, [convert(x, y.dtype).reshape(y.shape) for x, y in chunks]
        )
        k, state, picked = step(k, stop, state)
        return k, pack(state), picked

    return _in_turn(on_words, total, pack(start), nothing)


def _in_stretches(step: Step[State], total: Int[Array, ""], start: State, nothing: Bits) -> Bits:
    """Walks through many stretches side by side.

    Each stretch starts as the one before it ended last time, until no start changes any more.

    That gives the result of one walk, in as many steps as the rule needs to forget where it began.
    """
    bounds = total * np.arange(_STRETCHES + 1, dtype=np.int32) // _STRETCHES

    def unless_ended(k: Array, stop: Array, state: State) -> Any:
        return choose(k < stop, step(k, stop, state), (k, state, jnp.int32(NO_EVENT)))

    def advance(walk: tuple[Array, State, Bits]) -> tuple[Array, State, Bits]:
        k, states, picked = jax.vmap(unless_ended)(walk[0], bounds[1:], walk[1])
        return k, states, _with(walk[2], picked)

    def once_more(turn: tuple[Array, State, Bits]) -> tuple[Array, State, Bits]:
        begun = bounds[:-1], (starts := turn[1]), nothing
        _, ends, bits = lax.while_loop(lambda walk: (walk[0] < bounds[1:]).any(), advance, begun)
        new = jax.tree.map(lambda x, end: jnp.concatenate([x[:1], end[:-1]]), starts, ends)
        is_same = jax.tree.leaves(jax.tree.map(lambda a, b: (a == b).all(), new, starts))
        return jnp.where(jnp.stack(is_same).all(), 0, turn[0] - 1), new, bits

    guesses = jax.tree.map(lambda x: jnp.broadcast_to(x, (_STRETCHES, *x.shape)), start)
    first = jnp.int32(_STRETCHES), guesses, nothing
    return lax.while_loop(lambda turn: turn[0] > 0, once_more, first)[2]


def listed(chosen: Bool[Array, " n"], apart: int = 1) -> Events:
    """The chosen samples as a list of events.

    The chosen samples are known to be at least `apart` apart, which shortens the list.
    """
    at, total = true_first(chosen)
    return Events(at[: len(at) // apart + 1], total)


def as_mask(at: Int[Array, " k"], chosen: Bool[Array, " k"], n: int) -> Bool[Array, " n"]:
    return jnp.zeros(n, bool).at[jnp.where(chosen, at, n)].set(True, mode="drop")


def around(chosen: Bool[Array, " n"]) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
    """For each sample, the last chosen one up to it and the first from it on; -1 and n if none."""
    at, count = true_first(chosen)[0], running_count(chosen)
    return jnp.where(count > 0, at[count - 1], -1), at[count - chosen]


def at_the_start(live: Bool[Array, " n"], samples: int) -> Bool[Array, " n"]:
    """The first so many samples of signal."""
    return live & (running_count(live) <= samples)


def choose(condition: Array, this: State, other: State) -> State:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, other)


class Rhythm(NamedTuple):
    last_beat: Int[Array, ""]
    #: The latest first; 0 where there has been none yet.
    intervals: Float[Array, " kept"]

    @staticmethod
    def unknown(kept: int) -> "Rhythm":
        return Rhythm(jnp.int32(_NEVER), jnp.zeros(kept, jnp.float32))

    @property
    def mean_rr(self) -> Float[Array, ""]:
        """The mean RR interval; NaN until there has been one."""
        return self.intervals.sum() / (self.intervals > 0).sum(dtype=jnp.float32)

    def with_beat(self, position: Int[Array, ""]) -> "Rhythm":
        rr = jnp.where(self.last_beat > _NEVER, position - self.last_beat, 0).astype(jnp.float32)
        return Rhythm(position, jnp.concatenate([rr[None], self.intervals[:-1]]))
