"""From stored samples to tiles, on a device and a batch at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Real

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp import backend
from jaxecg.dsp.sparse import true_first
from jaxecg.dsp.windows import take_windows
from jaxecg.methods.common.tile import Tile, close_gaps, lacks_too_many
from jaxecg.slots import LARGEST_SAMPLE

#: Closing gaps costs more than detection, so a CPU takes a batch in parts, as far as needed.
_MOST_STEPS = 32
#: An int32 is split at this bit into two halves that float32 holds exactly.
_LOW_BITS = 12


class Stored(NamedTuple):
    """What is sent to a device: a row for each lead of each tile."""

    samples: Real[np.ndarray | Array, "rows n"]
    #: The first of the row's samples that is signal, and the first after them.
    span: Int[np.ndarray | Array, "rows 2"]
    #: The lead's row of `Codes.table`. Floats are values already, and have no use for it.
    codes: Int[np.ndarray | Array, "rows 4"]
    #: Where each row really begins among all samples, if some lie as they were stored.
    starts: Int[np.ndarray | Array, " rows"] | None = None

    def rows(self, first: Int[Array, ""] | int, count: int) -> "Stored":
        """`count` rows from `first` on, each laid out in its own row."""

        def of_rows(x: Any) -> Array:
            return x if len(x) == count else lax.dynamic_slice_in_dim(x, first, count)

        if self.starts is None:
            return Stored(*map(of_rows, self[:3]))
        flat, width = jnp.ravel(self.samples), self.samples.shape[1]
        samples = backend.stored(take_windows(flat, of_rows(self.starts), width))
        return Stored._make((samples, of_rows(self.span), of_rows(self.codes), None))


def decode(stored: Stored, holds_edges: bool = True) -> Float[Array, "rows n"]:
    """Values with NaN in gaps. Beyond its span a row's edges are held, and an empty row is 0.

    Without `holds_edges`, what lies beyond a span is arbitrary, and the caller must mask it.
    """
    stored = stored.rows(0, len(stored.span))
    samples, begin, end = jnp.asarray(stored.samples), stored.span[:, :1], stored.span[:, 1:]
    if samples.dtype.kind == "f":
        return samples
    if not holds_edges:
        return _from_integers(samples, stored.codes)
    edges = jnp.take_along_axis(samples, jnp.hstack([begin, end - 1]), 1, mode="clip")
    edges = jnp.where(begin < end, _from_integers(edges, stored.codes), 0)
    # From 1, or XLA would replace the table by a counter, which halves the speed on a CPU.
    count = np.arange(1, samples.shape[1] + 1, dtype=np.int32)
    values = jnp.where(count <= end, _from_integers(samples, stored.codes), edges[:, 1:])
    return jnp.where(count <= begin, edges[:, :1], values)


def _from_integers(samples: Int[Array, "rows n"], codes: Any) -> Float[Array, "rows n"]:
    sign, offset, has_gaps, gap = codes.T[:, :, None]
    x = samples.astype(jnp.int32)
    if samples.dtype.itemsize <= 2:
        value = (x - offset).astype(jnp.float32)
    else:
        # The plain difference could overflow.
        low = (1 << _LOW_BITS) - 1
        value = ((x >> _LOW_BITS) - (offset >> _LOW_BITS)).astype(jnp.float32) * (low + 1)
        value += ((x & low) - (offset & low)).astype(jnp.float32)
    return jnp.where((x == gap) & (has_gaps != 0), jnp.nan, value * sign.astype(jnp.float32))


def _recorded(stored: Stored, per_slot: int) -> Any:
    start = np.arange(0, stored.samples.shape[1], per_slot, dtype=np.int32)
    return (stored.span[:, :1] < start + per_slot) & (stored.span[:, 1:] > start)


def may_have_gaps(samples: Float[np.ndarray, "..."]) -> bool:
    """Whether any sample may be NaN or infinite. A product is the fastest pass that NumPy has."""
    return not np.vdot(samples, samples) < LARGEST_SAMPLE**2 / 2


def tiles_in_place(
    stored: Stored, first: int, rows: int, leads: int, per_slot: int
) -> tuple[Tile, Bool[np.ndarray, "rows leads"]]:
    """What `make_tiles` gives, for floats in a CPU's memory. Its copy would cost a tenth more."""
    stored = Stored(*(x[first : first + rows * leads] for x in stored[:3]))
    samples = np.asarray(stored.samples).reshape(rows, leads, -1)
    has_gaps = np.zeros((rows, leads), bool)
    with np.errstate(all="ignore"):
        if may_have_gaps(samples):
            has_gaps = ~(np.abs(samples).max(axis=2) < LARGEST_SAMPLE)
    return Tile._make((samples, _recorded(stored, per_slot).reshape(rows, leads, -1))), has_gaps


def make_tiles(
    rows: int, leads: int, per_slot: int, stored: Stored, first: Int[Array, ""]
) -> tuple[Tile, Bool[Array, "rows leads"]]:
    """The tiles from a row of a batch on, and which have gaps. Those need `close_batch` first."""
    stored = stored.rows(first, rows * leads)
    samples = decode(stored).reshape(rows, leads, -1)
    # No integer is too large, so only a NaN has to show in their sum.
    sizes = jnp.abs(samples) if stored.samples.dtype.kind == "f" else samples
    has_gaps = ~(sizes.sum(axis=2) < LARGEST_SAMPLE)
    return Tile(samples, _recorded(stored, per_slot).reshape(rows, leads, -1)), has_gaps


def close_batch(
    by_sample: bool, tiles: Tile, has_gaps: Bool[Array, "rows leads"]
) -> tuple[Tile, Array]:
    """The tiles with gaps closed; and the missing samples, or the slots that lack too many."""

    def close_one(tile: Tile) -> tuple[Tile, Bool[Array, " n"]]:
        closed, missing = close_gaps(tile)
        return closed, missing if by_sample else lacks_too_many(missing, tile.per_slot)

    flat = Tile(*(x.reshape(has_gaps.size, -1) for x in tiles))
    if not backend.is_for_a_cpu():
        # A loop of unknown length would wait for the host at every step.
        return jax.tree.map(lambda x: x.reshape(*has_gaps.shape, -1), jax.vmap(close_one)(flat))
    width = ceil_div(has_gaps.size, _MOST_STEPS)
    order, count = true_first(has_gaps.reshape(-1))
    order = jnp.pad(order, (0, -len(order) % width), constant_values=len(order))

    def step(turn: Array, state: tuple[Tile, Array]) -> tuple[Tile, Array]:
        rows = lax.dynamic_slice_in_dim(order, turn * width, width)
        closed = jax.vmap(close_one)(Tile(*(x[rows] for x in flat)))
        return jax.tree.map(lambda old, new: old.at[rows].set(new, mode="drop"), state, closed)

    none = jnp.zeros((flat.samples if by_sample else flat.recorded).shape, bool)
    done = lax.fori_loop(0, (count + width - 1) // width, step, (flat, none))
    return jax.tree.map(lambda x: x.reshape(*has_gaps.shape, -1), done)
