"""What goes into a method: a tile, which is a stretch of one lead cut into slots."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Real

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp.gaps import bridge_gaps
from jaxecg.dsp.resample import resample
from jaxecg.slots import LARGEST_SAMPLE, MARGIN

#: The longest gap that is bridged by a straight line, in slots.
_BRIDGED_SLOTS = 4
#: A tile's slots are a multiple of this, which every group, chunk and wavelet level divides.
_SLOT_MULTIPLE = 64
#: A slot that lacks more than this share of its samples could hide a mark.
_MOST_MISSING = 0.2


class Tile(NamedTuple):
    """A stretch of one lead, with finite samples throughout."""

    samples: Float[Array, " n"]
    #: The slot has at least one recorded sample: it is neither padding nor wholly a gap.
    recorded: Bool[Array, " slots"]

    @property
    def per_slot(self) -> int:
        return self.samples.shape[-1] // self.recorded.shape[-1]


def close_gaps(tile: Tile) -> tuple[Tile, Bool[Array, " n"]]:
    """Make a valid tile of one whose samples may be NaN or infinite; also say which were."""
    known = jnp.abs(tile.samples) < LARGEST_SAMPLE
    samples = bridge_gaps(jnp.where(known, tile.samples, jnp.nan), _BRIDGED_SLOTS * tile.per_slot)
    return Tile(samples, tile.recorded & known.reshape(-1, tile.per_slot).any(axis=1)), ~known


def lacks_too_many(missing: Bool[Array, " n"], per_slot: int) -> Bool[Array, " slots"]:
    return missing.reshape(-1, per_slot).mean(axis=1, dtype=jnp.float32) > _MOST_MISSING


def whole_tile(
    lead: Real[Array, " n"], length: Int[Array, ""], per_slot: int
) -> tuple[Tile, Array, Bool[Array, " padded"]]:
    """The first `length` samples as one tile, the offset that was taken off, and their gaps."""
    n, before = len(lead), MARGIN * per_slot
    slots = ceil_div(ceil_div(n, per_slot) + 2 * MARGIN, _SLOT_MULTIPLE) * _SLOT_MULTIPLE
    x = lead.astype(jnp.float32)
    probes = x[length // 10 * jnp.arange(1, 10, dtype=jnp.int32)]
    offset = jnp.nan_to_num(jnp.nanmedian(jnp.where(abs(probes) < LARGEST_SAMPLE, probes, jnp.nan)))
    held = jnp.where(jnp.arange(n, dtype=jnp.int32) < length, x, x[length - 1]) - offset
    padded = jnp.pad(held, (before, slots * per_slot - n - before), mode="edge")
    start = (jnp.arange(slots, dtype=jnp.int32) - MARGIN) * per_slot
    tile, missing = close_gaps(Tile(padded, (start >= 0) & (start < length)))
    return tile, offset, missing


def resample_slots(x: Float[Array, " n"], per_slot: int, wanted: int) -> Float[Array, " m"]:
    """The same signal with `wanted` samples in each slot."""
    return x if per_slot == wanted else resample(x, per_slot, wanted)


def rescale_index(index: Int[Array, " k"], per_slot: int, wanted: int) -> Int[Array, " k"]:
    """The nearest index on a grid of `wanted` samples a slot; in integers, so always exact."""
    return index // per_slot * wanted + (index % per_slot * wanted + per_slot // 2) // per_slot
