"""Lloyd's K-means on scalars, for many sets at once."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.checks import as_array, as_floats, whole_number
from jaxecg.errors import JaxEcgError


def kmeans(
    values: Float[Array, "... n"],
    centres: Float[Array, "... k"],
    iterations: int = 10,
    valid: Bool[Array, "... n"] | None = None,
) -> Float[Array, "... k"]:
    """Cluster scalars by Lloyd's K-means, for any number of sets at once.

    Parameters
    ----------
    values : float32 array, (..., n)
        The last axis holds one set, in any unit.
    centres : float32 array, (..., k)
        The starting centres of each set, in ascending order.
    iterations : int, default 10
        The number of rounds. There is no test for convergence.
    valid : bool array, (..., n), optional
        The values that take part; by default all.

    Returns
    -------
    float32 array, (..., k)
        The centres, in the unit of `values`. An empty cluster keeps its centre.

    Raises
    ------
    JaxEcgError
        If the shapes do not fit one another, or `iterations` is negative or no whole number.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> dsp.kmeans(jnp.array([1.0, 2, 3, 10, 12]), jnp.array([0.0, 20])).tolist()
    [2.0, 11.0]
    """
    values, centres = as_floats(values, "values"), as_floats(centres, "centres")
    valid = jnp.ones(values.shape, bool) if valid is None else as_array(valid, "valid")
    same_sets = values.ndim == centres.ndim > 0 and values.shape[:-1] == centres.shape[:-1]
    if not same_sets or valid.shape != values.shape:
        raise JaxEcgError(
            f"values {values.shape}, centres {centres.shape} and valid {valid.shape} do not fit; "
            "give them the shapes (..., n), (..., k) and (..., n)"
        )
    if not isinstance(iterations, Array):
        whole_number("iterations", iterations, least=0)
    counted = valid.astype(values.dtype)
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

    return lax.fori_loop(0, iterations, step, centres.astype(jnp.result_type(values, centres)))
