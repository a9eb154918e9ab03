"""Costly work on a few chosen entries, with static shapes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp.filters import matmul

_BLOCK = 64
#: Fewer columns than this are not worth a step of their own.
_SMALLEST_STEP = 64


def update_chosen(
    compute: Callable[..., Float[Array, "m k"]],
    chosen: Bool[Array, " n"],
    values: Float[Array, "m n"],
    sources: Any,
    *,
    shared: tuple[Any, ...] = (),
    context: int = 0,
    most_steps: int = 56,
) -> Float[Array, "m n"]:
    """Replace each chosen column of `values` by `compute(*shared, sources, member, column)`.

    Under `vmap`, the chosen columns of all members share one loop, so the work follows their total
    and not the worst member. `compute` gets `sources` with a leading member axis. `shared` is for
    traced values that are the same for all members, which `compute` may not close over. The loop
    has `most_steps` if all are chosen.

    The columns come in order, with `context` more on each side for which `compute` gives no result.
    Where there are no more, their member is one past the last.
    """

    @custom_vmap
    def over_members(chosen: Array, values: Array, sources: Any, shared: Any) -> Array:
        members, n = chosen.shape
        order, count = true_first(chosen.reshape(-1))
        width = max(min(_SMALLEST_STEP, len(order)), ceil_div(len(order), most_steps))
        order = jnp.pad(order, context, constant_values=members * n)
        own = slice(context, context + width)

        def step(turn: Array, flat: Array) -> Array:
            at = lax.dynamic_slice(order, (turn * width,), (width + 2 * context,))
            return flat.at[:, at[own]].set(compute(*shared, sources, at // n, at % n), mode="drop")

        flat = values.swapaxes(0, 1).reshape(-1, members * n)
        flat = lax.fori_loop(0, (count + width - 1) // width, step, flat)
        return flat.reshape(-1, members, n).swapaxes(0, 1)

    @over_members.def_vmap
    def more_members(size: int, batched: Any, *arguments: Any) -> tuple[Array, bool]:
        def merge(x: Array, is_batched: bool) -> Array:
            x = x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            return x.reshape(-1, *x.shape[2:])

        result = over_members(
            *jax.tree.map(merge, list(arguments[:-1]), batched[:-1]), arguments[-1]
        )
        return result.reshape(size, -1, *result.shape[1:]), True

    return over_members(*jax.tree.map(lambda x: x[None], (chosen, values, sources)), shared)[0]


def member_windows(
    x: Shaped[Array, "members n"], member: Int[Array, " k"], start: Int[Array, " k"], width: int
) -> Shaped[Array, "k width"]:
    """The slices `x[member, start : start + width]`; one that would leave `x` is moved inside."""
    return jax.vmap(
        lambda *corner: lax.dynamic_slice(x, corner, (1, width), allow_negative_indices=False)[0]
    )(member, start)


def running_count(mask: Bool[Array, " n"]) -> Int[Array, " n"]:
    """`cumsum(mask)`, by blocks, which is many times faster on a CPU."""
    blocks = jnp.pad(mask, (0, -len(mask) % _BLOCK)).reshape(-1, _BLOCK).astype(jnp.float32)
    within = matmul(blocks, np.triu(np.ones((_BLOCK, _BLOCK)))).astype(jnp.int32)
    before = jnp.cumsum(within[:, -1], dtype=jnp.int32) - within[:, -1]
    return (within + before[:, None]).reshape(-1)[: len(mask)]


def true_first(mask: Bool[Array, " n"]) -> tuple[Int[Array, " n"], Int[Array, ""]]:
    """The indices of the true entries followed by n, and their count; faster than `nonzero`."""
    n, count = len(mask), running_count(mask)
    order = jnp.full(n, n, jnp.int32).at[jnp.where(mask, count - 1, n)]
    return order.set(jnp.arange(n, dtype=jnp.int32), mode="drop"), count[-1]
