"""The one place where a formulation is chosen by the kind of device.

The methods are written in the ways that XLA runs fastest on a CPU:

- Use a banded matrix on blocks of samples, or a sum of shifted slices. Avoid a one-channel
  convolution, or a sum of strided slices.
- Use a block maximum with the index in the low mantissa bits. Avoid `argmax`.
- Use work at the rate of slots, and costly work only on chosen ones (`update_chosen`). Avoid
  `sort`, `cumsum` or `nonzero` at the sample rate.
- Use candidates along the last axis, with stacks, pads and gathers written to memory (`stored`).
  Avoid one that XLA fuses into its reader, which is then not vectorised.
- Use a choice between two values. Avoid `maximum` and `clip` in a hot loop.
- Use separable layers, with the channels along the last axis. Avoid full convolutions, or a wide
  network on every slot.
- Use a polynomial; a maximum of columns. Avoid `sin` and `cos`; `max` or `softmax` along a short
  last axis.
- Use batches of a few megabytes, and a process or thread for each core. Avoid larger batches, or
  threads within a call.

A loop whose length depends on the data makes a GPU wait for the host at every step, so there
`update_chosen` takes a single step, and gaps are closed whether or not there are any. The
detector's program is sparing: its wide network has room for an eighth of a batch's slots. A batch
with more doubt than that is done again by a program with room for all, so the results are the same.
Matrix products go through `dsp.filters.matmul`, which forbids TF32. `stored` takes effect only with
the compiler options in `engine/compiler.py`, so `jaxecg.device` under your own `jax.jit` does
without it.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jaxtyping import Array

#: The platform that a program is being traced for. It is part of the keys of JAX's own caches.
traced_for = jax.make_user_context(None)
#: The program may have room for only the usual amount of rare work, if it says when there was more.
sparing = jax.make_user_context(False)


def is_for_a_cpu() -> bool:
    """Whether the program is traced for a CPU. In a user's `jit`, JAX's default device decides."""
    return (traced_for.value or jax.default_backend()) == "cpu"


def map_in_cache(function: Callable[..., Any], *arguments: Any, at_once: int = 1) -> Any:
    """`vmap`, except that a CPU takes at most so many rows at a time, which stay in its cache."""
    rows = len(jax.tree.leaves(arguments)[0])
    if not is_for_a_cpu() or rows <= at_once:
        return jax.vmap(function)(*arguments)
    # A remainder would be compiled a second time.
    size = max(count for count in range(1, max(at_once, 1) + 1) if rows % count == 0)
    return lax.map(lambda row: function(*row), arguments, batch_size=size if size > 1 else None)


def by_backend(
    x: Array, cpu: Callable[[Array], Array], accelerator: Callable[[Array], Array]
) -> Array:
    """Apply one of two equivalent functions. The choice is made when the program is lowered."""
    return lax.platform_dependent(x, cpu=cpu, default=accelerator)


@jax.jit
def stored(x: Array) -> Array:
    """The same array, written to a CPU's memory before anything reads it.

    XLA would fuse a pad, a stack or a gather into its reader, which is then not vectorised, and
    would compute a shifted array anew for each shift. This takes the engine's compiler options.
    """
    return by_backend(x, cpu=lax.optimization_barrier, accelerator=lambda same: same)
