"""Peak picking without sorting, compaction or a loop over samples."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import custom_jvp, dtypes, lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.windows import neighbours

# Keeps tagged zeros from being flushed as subnormal numbers.
_TINY = 2e-38


def row_peaks(
    rows: Float[Array, "... k"], nonnegative: bool = False, axis: int = -1
) -> tuple[Float[Array, "..."], Int[Array, "..."]]:
    """Maximum and its column in each float32 row, in one pass.

    The column rides in the low mantissa bits, which is far faster than `argmax`. Values that differ
    only in those log2(k) bits count as equal, and the first of them wins. Rows that are
    known to be `nonnegative` and finite take a faster path.
    """
    return _row_peaks(rows, nonnegative, axis)


@partial(custom_jvp, nondiff_argnums=(1, 2))
def _row_peaks(rows: Array, nonnegative: bool, axis: int) -> tuple[Array, Array]:
    width = rows.shape[axis]
    mask = (1 << (width - 1).bit_length()) - 1
    column = lax.broadcasted_iota(jnp.int32, rows.shape, axis % rows.ndim)
    if nonnegative:
        bits = lax.bitcast_convert_type(rows + _TINY, jnp.int32)
        tagged = lax.bitcast_convert_type((bits | mask) - column, jnp.float32)
        best = lax.bitcast_convert_type(tagged.max(axis=axis), jnp.int32)
    else:
        ordered = _flip_negatives(lax.bitcast_convert_type(rows, jnp.int32))
        best = ((ordered | mask) - column).max(axis=axis)
    value = lax.bitcast_convert_type(_flip_negatives(best) & ~mask, jnp.float32)
    return value, ~best & mask


@_row_peaks.defjvp
def _moves_with_its_entry(
    nonnegative: bool, axis: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Any]]:
    """The derivative of `row_peaks`.

    Bits have no gradient, so JAX would take a peak for a constant.
    """
    peak, column = _row_peaks(*primals, nonnegative, axis)
    moved = jnp.take_along_axis(tangents[0], jnp.expand_dims(column, axis), axis).squeeze(axis)
    return (peak, column), (moved, np.zeros(column.shape, dtypes.float0))


def _flip_negatives(bits: Int[Array, "..."]) -> Int[Array, "..."]:
    """Converts between float bits and integers that sort like the floats; its own inverse."""
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


def parabola_top(
    before: Float[Array, "..."], at: Float[Array, "..."], after: Float[Array, "..."]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The height of the parabola through three samples, and its place within half a sample."""
    bend = jnp.maximum(2 * at - before - after, _TINY)
    place = ((after - before) / (2 * bend)).clip(-0.5, 0.5)
    return at + place * (after - before - place * bend) / 2, place


def is_local_maximum(x: Float[Array, " n"]) -> Bool[Array, " n"]:
    """True at each peak, and at the first sample of a flat top."""
    before, _, after = neighbours(x, -1, 1, jnp.inf)
    return (x > before) & (x >= after)


def block_peaks(x: Float[Array, " n"], block: int) -> tuple[Float[Array, " b"], Int[Array, " b"]]:
    """Height and index of the tallest positive local maximum in each block; height 0 if none."""
    peaks = jnp.where(is_local_maximum(x), jnp.maximum(x, 0), 0)
    height, column = row_peaks(peaks.reshape(-1, block), nonnegative=True)
    height = jnp.where(height > 2 * _TINY, height, 0)
    return height, column + block * jnp.arange(height.shape[0], dtype=jnp.int32)


def suppress(
    keep: Bool[Array, " n"],
    score: Float[Array, " n"],
    position: Int[Array, " n"],
    distance: float | Float[Array, " n"],
    reach: int,
) -> Bool[Array, " n"]:
    """Drop each kept entry that has a better one nearer than `distance`, within `reach` entries."""
    score = jnp.where(keep, score, -jnp.inf)
    competitors = zip(
        range(-reach, reach + 1),
        neighbours(score, -reach, reach, -jnp.inf),
        neighbours(position, -reach, reach),
        strict=True,
    )
    for step, competitor, at in competitors:
        if step:
            better = competitor >= score if step < 0 else competitor > score
            keep &= ~(better & (jnp.abs(at - position) < distance))
    return keep
