"""Weighted total-variation denoising, and weights from the Teager-Kaiser energy."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.checks import as_floats, float_signal, whole_number
from jaxecg.dsp.sparse import running_count
from jaxecg.dsp.windows import interleaved, neighbours
from jaxecg.errors import JaxEcgError

_LEAST_DAMPING = 0.04


def teager_kaiser(x: Float[Array, " n"]) -> Float[Array, " n"]:
    """Compute the Teager-Kaiser energy, ``x[n]**2 - x[n-1] * x[n+1]``.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit. It is taken to be zero beyond its ends.

    Returns
    -------
    float32 array, (n,)
        The energy, in the unit of `x` squared. It may be negative.

    Raises
    ------
    JaxEcgError
        If `x` is no array of samples.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> dsp.teager_kaiser(jnp.array([0.0, 3, 0, -3, 0])).tolist()
    [0.0, 9.0, 9.0, 9.0, 0.0]
    """
    x = as_floats(x)
    if not x.ndim:
        raise JaxEcgError("the signal is a single number; pass an array of samples")
    before, _, after = neighbours(x, -1, 1)
    return x * x - before * after


def teager_weights(
    x: Float[Array, " n"], gain: float = 0.01, floor: float = 1e-4
) -> Float[Array, " n"]:
    """Compute weights for `total_variation` that are small where a signal oscillates.

    They are ``1 / (gain * energy + floor)``, after Zhang and Xu (2018), "Study on QRS complex
    detection in ECG signals using Teager-Kaiser weighted denoising algorithm". Negative
    Teager-Kaiser energy counts as none.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal. The weights depend on its unit.
    gain : float, default 0.01
        The factor on the energy, per unit of `x` squared.
    floor : float, default 1e-4
        The inverse of the largest weight.

    Returns
    -------
    float32 array, (n,)
        The weights.

    Raises
    ------
    JaxEcgError
        If `x` is no array of samples.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> dsp.teager_weights(jnp.array([0.0, 0, 1, 0, 0]), gain=3, floor=1).tolist()
    [1.0, 1.0, 0.25, 1.0, 1.0]
    """
    return 1 / (gain * jnp.maximum(teager_kaiser(x), 0) + floor)


def total_variation(
    x: Float[Array, " n"], weights: Float[Array, " n"], iterations: int = 80
) -> Float[Array, " n"]:
    """Denoise by weighted total variation, which flattens a signal between its jumps.

    The result y minimises ``sum((x - y)**2) / 2 + sum(weights[1:] * abs(diff(y)))``.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit.
    weights : float32 array, (n,)
        The cost of a jump before each sample, in the unit of `x`; not negative. The first entry
        is unused.
    iterations : int, default 80
        The sweeps of the solver. Flat stretches of many more samples than this need more. Static.

    Returns
    -------
    float32 array, (n,)
        The denoised signal.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal, `weights` has another shape, or `iterations` is below 1.

    Notes
    -----
    The solver is projected over-relaxation on the dual (Cryer 1971), with all even and then all odd
    samples in parallel. The dual then tells where y jumps, and y is made exactly flat in between.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> y = dsp.total_variation(jnp.array([0.0, 1, 0, 1, 9, 8, 9, 8]), jnp.full(8, 2.0))
    >>> y.round(2).tolist()
    [1.0, 1.0, 1.0, 1.0, 8.0, 8.0, 8.0, 8.0]
    """
    x, weights = float_signal(x), as_floats(weights, "weights")
    if weights.shape != x.shape:
        raise JaxEcgError(
            f"weights has the shape {weights.shape}, and x {x.shape}; give one for each sample"
        )
    iterations = whole_number("iterations", iterations, least=1)
    n = len(x)
    # The dual has one entry before each sample; its bound of 0 keeps it at 0 beyond the signal.
    edges = (1, 2 - n % 2)
    bound, pull = (
        [stored(padded[::2]), stored(padded[1::2])]
        for padded in (
            stored(jnp.pad(stored(column), edges)) for column in (weights[1:], jnp.diff(x))
        )
    )

    def relax(values: Array, others: Array, pull: Array, bound: Array, factor: Array) -> Array:
        moved = (1 - factor) * values + factor / 2 * (others[:-1] + others[1:] + pull)
        # On a CPU two choices are faster than `clip`.
        moved = jnp.where(moved > bound, bound, moved)
        return jnp.where(moved < -bound, -bound, moved)

    def sweep(factor: Array, duals: tuple[Array, Array]) -> tuple[Array, Array]:
        even, odd = duals
        even = relax(even, jnp.pad(odd, (1, 0)), pull[0], bound[0], factor)
        return even, relax(odd, jnp.pad(even, (0, 1)), pull[1], bound[1], factor)

    # Strong over-relaxation reaches far; easing it at the end lets the ripples die.
    factors = 2 - _LEAST_DAMPING ** (1 - np.linspace(0, 1, iterations, endpoint=False) ** 4)
    start = (jnp.zeros_like(pull[0]),) * 2
    duals, _ = lax.scan(lambda d, f: (sweep(f, d), None), start, jnp.asarray(factors, x.dtype))
    dual = stored(interleaved(*duals))[: n + 1]
    return _flattened(x + jnp.diff(dual), jnp.abs(dual[:n]) >= weights.at[0].set(0))


def _flattened(y: Float[Array, " n"], starts: Bool[Array, " n"]) -> Float[Array, " n"]:
    """The mean of `y` over each stretch from one start to the next."""
    stretch = running_count(starts) - 1
    # The imaginary part counts the samples, which saves a second scatter.
    sums = jax.ops.segment_sum(y + 1j, stretch, len(y), True)
    means = stored((sums.real / sums.imag).astype(y.dtype))
    return means.at[stretch].get(mode="promise_in_bounds", wrap_negative_indices=False)
