"""The one place where a formulation is chosen by the kind of device."""

from collections.abc import Callable

from jax import lax
from jaxtyping import Array


def by_backend(
    x: Array, cpu: Callable[[Array], Array], accelerator: Callable[[Array], Array]
) -> Array:
    """Apply one of two equivalent functions. The choice is made when the program is lowered."""
    return lax.platform_dependent(x, cpu=cpu, default=accelerator)
