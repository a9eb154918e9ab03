"""Grey-scale morphology with a flat element of odd width, holding the edge values."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxecg.dsp.backend import by_backend
from jaxecg.dsp.windows import hold_edges

Signal = Float[Array, " n"]
Pick = Callable[[Array, Array], Array]


def doubling_extreme(x: Signal, width: int, pick: Pick) -> Float[Array, " n-width+1"]:
    """A sliding extreme in log2(width) passes."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        x, covered = pick(x[:-step], x[step:]), covered + step
    return x


def windowed_extreme(x: Signal, width: int, pick: Pick) -> Float[Array, " n-width+1"]:
    """A sliding extreme in one kernel."""
    start = -jnp.inf if pick is lax.max else jnp.inf
    return lax.reduce_window(x, start, pick, (width,), (1,), "VALID")


def _slide(x: Signal, width: int, pick: Pick) -> Signal:
    if width < 1 or width % 2 == 0:
        raise ValueError(f"the element's width must be odd and positive, not {width}")
    return by_backend(
        hold_edges(x, width // 2, width // 2),
        cpu=lambda held: doubling_extreme(held, width, pick),
        accelerator=lambda held: windowed_extreme(held, width, pick),
    )


def erosion(x: Signal, width: int) -> Signal:
    """The minimum over `width` samples."""
    return _slide(x, width, lax.min)


def dilation(x: Signal, width: int) -> Signal:
    """The maximum over `width` samples."""
    return _slide(x, width, lax.max)


def opening(x: Signal, width: int) -> Signal:
    """`x` without the peaks that are narrower than `width`."""
    return dilation(erosion(x, width), width)


def closing(x: Signal, width: int) -> Signal:
    """`x` without the valleys that are narrower than `width`."""
    return erosion(dilation(x, width), width)


def peak_valley(x: Signal, width: int) -> Signal:
    """Only the peaks and valleys that are narrower than `width`."""
    return 2 * x - opening(x, width) - closing(x, width)
