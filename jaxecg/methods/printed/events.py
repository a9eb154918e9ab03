"""Chosen samples as a list, which the papers' rules walk through in order."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.sparse import running_count, true_first

State = TypeVar("State")

#: The position of the last beat before there has been one.
_NEVER = -(1 << 28)


class Events(NamedTuple):
    #: The samples in ascending order, and after them the signal's length.
    at: Int[Array, " room"]
    total: Int[Array, ""]

    @property
    def exists(self) -> Bool[Array, " room"]:
        return jnp.arange(len(self.at), dtype=jnp.int32) < self.total

    def of(self, x: Array) -> Array:
        return x.take(self.at, mode="clip")

    def walk(self, step: Callable[[Array, State], State], start: State) -> State:
        """`step` gets the number of each event in turn."""
        return lax.fori_loop(jnp.int32(0), self.total, step, start)


def listed(chosen: Bool[Array, " n"], apart: int = 1) -> Events:
    """The chosen samples are known to be at least `apart` apart, which shortens the list."""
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
        """NaN until there has been an interval."""
        return self.intervals.sum() / (self.intervals > 0).sum(dtype=jnp.float32)

    def with_beat(self, position: Int[Array, ""]) -> "Rhythm":
        rr = jnp.where(self.last_beat > _NEVER, position - self.last_beat, 0).astype(jnp.float32)
        return Rhythm(position, jnp.concatenate([rr[None], self.intervals[:-1]]))
