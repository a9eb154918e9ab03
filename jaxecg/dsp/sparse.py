"""Costly work on a few chosen entries, with static shapes."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp.backend import is_for_a_cpu, stored

_WORD = 32
#: A step takes a multiple of this many columns, which fills a CPU's vectors.
_VECTOR = 8
#: Fewer columns than this are not worth a step of their own.
_SMALLEST_STEP = 64

#: Rows of n entries each. They stay apart, since a stack would be transposed under `vmap`.
Rows = Sequence[Float[Array, "*members n"]]


def update_chosen(
    compute: Callable[..., Rows],
    chosen: Bool[Array, " n"],
    values: Rows,
    sources: Any,
    *,
    shared: tuple[Any, ...] = (),
    context: int = 0,
    most_steps: int = 56,
    room: float = 1,
) -> Rows:
    """Replace each chosen column of `values` by `compute(*shared, sources, member, column)`.

    Under `vmap`, the chosen columns of all members share one loop, so the work follows their total
    and not the worst member. `compute` gets `sources` with a leading member axis. `shared` is for
    traced values that are the same for all members, which `compute` may not close over. The loop
    has `most_steps` if all are chosen. With few columns, a step takes a quarter of them. An
    accelerator takes a single step, since a loop would wait for the host at each. That has `room`
    for a share of all columns, and chosen ones beyond it keep their values. A gradient is
    taken in a single step over all columns, so `compute` has to stay finite beyond the chosen ones.

    The columns come in order, with `context` more on each side for which `compute` gives no result.
    Where there are no more, their member is one past the last.
    """

    @custom_vmap
    def over_members(chosen: Array, values: Rows, sources: Any, shared: Any) -> Rows:
        members, n = chosen.shape
        order, count = true_first(chosen.reshape(-1))
        few = min(_SMALLEST_STEP, ceil_div(len(order), 4))
        share = ceil_div(len(order), most_steps) if is_for_a_cpu() else math.ceil(room * len(order))
        width = max(few, share)
        width += -(width + 2 * context) % _VECTOR
        order = jnp.pad(order, (context, context + width), constant_values=members * n)
        interior = slice(context, context + width)

        def step(turn: Array, flat: Rows) -> Rows:
            at = stored(lax.dynamic_slice(order, (turn * width,), (width + 2 * context,)))
            member, column = stored(lax.div(at, np.int32(n))), stored(lax.rem(at, np.int32(n)))
            new = compute(*shared, sources, member, column)
            return [_set(row, at[interior], x) for row, x in zip(flat, new, strict=True)]

        flat: Rows = [x.ravel() for x in values]
        if is_for_a_cpu():
            flat = lax.fori_loop(0, (count + width - 1) // width, step, flat)
        else:
            flat = step(jnp.int32(0), flat)
        return [x.reshape(members, n) for x in flat]

    @over_members.def_vmap
    def more_members(size: int, batched: Any, *arguments: Any) -> tuple[Rows, list[bool]]:
        def merge(x: Array, is_batched: bool) -> Array:
            x = x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            return x.reshape(-1, *x.shape[2:])

        result = over_members(
            *jax.tree.map(merge, list(arguments[:-1]), batched[:-1]), arguments[-1]
        )
        return [x.reshape(size, -1, x.shape[1]) for x in result], [True] * len(result)

    def in_one_step(chosen: Array, values: Rows, sources: Any, shared: Any) -> Rows:
        n, (order, _) = chosen.shape[1], true_first(chosen[0])
        at = jnp.pad(order, context, constant_values=n)
        new = compute(*shared, sources, at // n, at % n)
        return [_set(row[0], order, x)[None] for row, x in zip(values, new, strict=True)]

    # Neither `custom_vmap` nor a loop of unknown length has a gradient.
    update = jax.custom_jvp(lambda *arguments: over_members(*arguments))
    update.defjvp(partial(jax.jvp, in_one_step))
    alone = jax.tree.map(lambda x: x[None], (chosen, list(values), sources))
    return [x[0] for x in update(*alone, shared)]


def member_windows(
    x: Shaped[Array, "members n"], member: Int[Array, " k"], start: Int[Array, " k"], width: int
) -> Shaped[Array, "k width"]:
    """The slices `x[member, start : start + width]`; one that would leave `x` is moved inside."""
    return jax.vmap(
        lambda *corner: lax.dynamic_slice(x, corner, (1, width), allow_negative_indices=False)[0]
    )(member, start)


def running_count(mask: Bool[Array, " n"]) -> Int[Array, " n"]:
    """`cumsum(mask)`, from the bits of words, which is many times faster on a CPU."""
    bits = stored(jnp.pad(mask, (0, -len(mask) % _WORD))).reshape(-1, _WORD)
    bit = np.uint32(1) << np.arange(_WORD, dtype=np.uint32)
    words = stored(jnp.where(bits, bit, np.uint32(0)).sum(axis=1, dtype=jnp.uint32))
    counts = lax.population_count(words).astype(jnp.int32)
    before = stored(jnp.cumsum(counts, dtype=jnp.int32) - counts)
    within = lax.population_count(words[:, None] & (bit | bit - 1)).astype(jnp.int32)
    return stored(within + before[:, None]).reshape(-1)[: len(mask)]


def true_first(mask: Bool[Array, " n"]) -> tuple[Int[Array, " n"], Int[Array, ""]]:
    """The indices of the true entries followed by n, and their count; faster than `nonzero`."""
    mask = stored(mask)
    n, count = len(mask), running_count(mask)
    order = _set(
        jnp.full(n, n, jnp.int32), jnp.where(mask, count - 1, n), np.arange(n, dtype=np.int32)
    )
    return order, count[-1]


def _set(x: Shaped[Array, " n"], at: Int[Array, " k"], values: Any) -> Shaped[Array, " n"]:
    """`x` with `values` written at `at`. An entry whose place is n is dropped."""
    return x.at[at].set(values, mode="drop", wrap_negative_indices=False)
