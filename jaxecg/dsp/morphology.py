"""Grey-scale morphology with a flat element of odd width, holding the edge values."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxecg.dsp.backend import by_backend, stored
from jaxecg.dsp.checks import as_array, as_floats, one_signal, whole_number
from jaxecg.dsp.windows import hold_edges
from jaxecg.errors import JaxEcgError

Signal = Float[Array, " n"]
Pick = Callable[[Array, Array], Array]


def doubling_extreme(x: Signal, width: int, pick: Pick) -> Float[Array, " n-{width}+1"]:
    """A sliding extreme in log2(width) passes."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        x, covered = pick(x[:-step], x[step:]), covered + step
    return x


def windowed_extreme(x: Signal, width: int, pick: Pick) -> Float[Array, " n-{width}+1"]:
    """A sliding extreme in one kernel."""
    start = -jnp.inf if pick is lax.max else jnp.inf
    return lax.reduce_window(x, start, pick, (width,), (1,), "VALID")


def _slide(x: Signal, width: int, pick: Pick) -> Signal:
    x, width = one_signal(as_array(x)), whole_number("the element's width", width, least=1)
    if width % 2 == 0:
        raise JaxEcgError(f"the element's width must be odd, not {width}; try {width + 1}")
    return by_backend(
        hold_edges(x, width // 2, width // 2),
        cpu=lambda held: doubling_extreme(held, width, pick),
        accelerator=lambda held: windowed_extreme(held, width, pick),
    )


def erosion(x: Signal, width: int) -> Signal:
    """Take the minimum over a sliding window.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit. The values at its ends are held.
    width : int
        The width of the flat element, in samples. Odd and static.

    Returns
    -------
    float32 array, (n,)
        The minimum around each sample.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal, or `width` is not odd and positive.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> dsp.erosion(jnp.array([0.0, 0, 5, 0, 2, 2, 2, 0, 0]), 3).tolist()
    [0.0, 0.0, 0.0, 0.0, 0.0, 2.0, 0.0, 0.0, 0.0]
    """
    return _slide(x, width, lax.min)


def dilation(x: Signal, width: int) -> Signal:
    """Take the maximum over a sliding window.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit. The values at its ends are held.
    width : int
        The width of the flat element, in samples. Odd and static.

    Returns
    -------
    float32 array, (n,)
        The maximum around each sample.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal, or `width` is not odd and positive.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> dsp.dilation(jnp.array([0.0, 0, 5, 0, 2, 2, 2, 0, 0]), 3).tolist()
    [0.0, 5.0, 5.0, 5.0, 2.0, 2.0, 2.0, 2.0, 0.0]
    """
    return _slide(x, width, lax.max)


def opening(x: Signal, width: int) -> Signal:
    """Remove the narrow peaks, by an erosion and then a dilation.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit. The values at its ends are held.
    width : int
        The width of the flat element, in samples. Odd and static.

    Returns
    -------
    float32 array, (n,)
        `x` without the peaks that are narrower than `width`.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal, or `width` is not odd and positive.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> dsp.opening(jnp.array([0.0, 0, 5, 0, 2, 2, 2, 0, 0]), 3).tolist()
    [0.0, 0.0, 0.0, 0.0, 2.0, 2.0, 2.0, 0.0, 0.0]
    """
    return dilation(erosion(x, width), width)


def closing(x: Signal, width: int) -> Signal:
    """Fill the narrow valleys, by a dilation and then an erosion.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit. The values at its ends are held.
    width : int
        The width of the flat element, in samples. Odd and static.

    Returns
    -------
    float32 array, (n,)
        `x` without the valleys that are narrower than `width`.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal, or `width` is not odd and positive.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> dsp.closing(jnp.array([0.0, 0, 5, 0, 2, 2, 2, 0, 0]), 3).tolist()
    [0.0, 0.0, 5.0, 2.0, 2.0, 2.0, 2.0, 0.0, 0.0]
    """
    return erosion(dilation(x, width), width)


def peak_valley(x: Signal, width: int) -> Signal:
    """Keep only the narrow peaks and valleys: ``(x - opening) + (x - closing)``.

    Parameters
    ----------
    x : float32 array, (n,)
        One signal, in any unit. The values at its ends are held.
    width : int
        The width of the flat element, in samples. Odd and static.

    Returns
    -------
    float32 array, (n,)
        The peaks and valleys that are narrower than `width`, on a baseline of zero.

    Raises
    ------
    JaxEcgError
        If `x` is not one signal, or `width` is not odd and positive.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jaxecg import dsp
    >>> dsp.peak_valley(jnp.array([0.0, 0, 5, 0, 2, 2, 2, 0, 0]), 3).tolist()
    [0.0, 0.0, 5.0, -2.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    """
    x = as_floats(x)
    return 2 * x - opening(x, width) - closing(x, width)


def _lesser(a: Array, b: Array) -> Array:
    return jnp.where(a < b, a, b)


def _greater(a: Array, b: Array) -> Array:
    return jnp.where(a > b, a, b)


def closed_opening(x: Signal, opening_width: int, closing_width: int) -> Signal:
    """`closing(opening(x))` for finite samples. Its two dilations are one, and none minds NaN."""
    widths = opening_width, opening_width + closing_width - 1, closing_width
    for width, pick, choice in zip(
        widths, (lax.min, lax.max, lax.min), (_lesser, _greater, _lesser), strict=True
    ):
        x = by_backend(
            stored(hold_edges(x, width // 2, width // 2)),
            cpu=partial(doubling_extreme, width=width, pick=choice),
            accelerator=partial(windowed_extreme, width=width, pick=pick),
        )
    return x
