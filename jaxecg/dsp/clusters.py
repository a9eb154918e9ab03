"""Lloyd's K-means on scalars, for many sets at once."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float


def kmeans(
    values: Float[Array, "... n"],
    centres: Float[Array, "... k"],
    iterations: int = 10,
    valid: Bool[Array, "... n"] | None = None,
) -> Float[Array, "... k"]:
    """The centres after `iterations` rounds, from ascending starting `centres`.

    Entries that are not `valid` are left out. A cluster that is empty keeps its centre.
    """
    counted = jnp.ones_like(values) if valid is None else valid.astype(values.dtype)
    values = jnp.where(counted > 0, values, 0)
    everything = [counted.sum(axis=-1), values.sum(axis=-1)]

    def step(_: Array, centres: Array) -> Array:
        # On a line the clusters are intervals, so sums beyond each border are all it takes.
        beyond = [everything]
        for k in range(1, centres.shape[-1]):
            above = values > (centres[..., k - 1 : k] + centres[..., k : k + 1]) / 2
            beyond.append([jnp.where(above, x, 0).sum(axis=-1) for x in (counted, values)])
        count, total = (
            -jnp.diff(jnp.stack(sums, axis=-1), append=0) for sums in zip(*beyond, strict=True)
        )
        return jnp.where(count > 0, total / jnp.maximum(count, 1), centres)

    return lax.fori_loop(0, iterations, step, centres)
