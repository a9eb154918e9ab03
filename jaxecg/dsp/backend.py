"""The one place where a formulation is chosen by the kind of device."""

from collections.abc import Callable

import jax
from jax import lax
from jaxtyping import Array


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
