"""What goes into a method and what comes out: a tile of slots, and a mark for each slot."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Real

from jaxecg.arithmetic import ceil_div
from jaxecg.dsp.gaps import bridge_gaps
from jaxecg.dsp.peaks import row_peaks
from jaxecg.dsp.resample import resample
from jaxecg.dsp.windows import take_windows
from jaxecg.slots import LARGEST_SAMPLE, MARGIN, NO_BEAT

#: Slots over which a gap is bridged by a straight line.
_BRIDGE = 4
_SLOT_MULTIPLE = 64

Weights = dict[str, Float[Array, "..."]]


class Tile(NamedTuple):
    """A stretch of one lead, with finite samples throughout."""

    samples: Float[Array, " n"]
    #: The slot has at least one recorded sample.
    live: Bool[Array, " slots"]

    @property
    def per_slot(self) -> int:
        return self.samples.shape[-1] // self.live.shape[-1]


class Marks(NamedTuple):
    """A detector's verdict on each slot's candidate."""

    beat: Bool[Array, " slots"]
    #: Index of the candidate's R peak in the tile.
    position: Int[Array, " slots"]
    #: Log-odds that it is a beat.
    evidence: Float[Array, " slots"]
    #: 0 where the surrounding seconds are sure, up to 1 where nothing can be told.
    doubt: Float[Array, " slots"]
    usable: Bool[Array, " slots"]

    def settled(self, calibrated: bool) -> "Settled":
        position = jnp.where(self.beat, jnp.maximum(self.position, 0), NO_BEAT)
        chance = jax.nn.sigmoid(self.evidence)
        return Settled(position, chance if calibrated else chance * jnp.nan, self.usable)


class Settled(NamedTuple):
    #: NO_BEAT in a slot without one.
    position: Int[Array, " slots"]
    confidence: Float[Array, " slots"]
    usable: Bool[Array, " slots"]


def close_gaps(tile: Tile) -> tuple[Tile, Bool[Array, " n"]]:
    """Make a valid tile of one whose samples may be NaN or infinite; also say which were."""
    known = jnp.abs(tile.samples) < LARGEST_SAMPLE
    samples = bridge_gaps(jnp.where(known, tile.samples, jnp.nan), _BRIDGE * tile.per_slot)
    return Tile(samples, tile.live & known.reshape(-1, tile.per_slot).any(axis=1)), ~known


def whole_tile(
    lead: Real[Array, " n"], length: Int[Array, ""], per_slot: int
) -> tuple[Tile, Array]:
    """The first `length` samples as one tile, and the offset that was taken off them."""
    n, before = len(lead), MARGIN * per_slot
    slots = ceil_div(ceil_div(n, per_slot) + 2 * MARGIN, _SLOT_MULTIPLE) * _SLOT_MULTIPLE
    x = lead.astype(jnp.float32)
    probes = x[length // 10 * jnp.arange(1, 10, dtype=jnp.int32)]
    offset = jnp.nan_to_num(jnp.nanmedian(jnp.where(abs(probes) < LARGEST_SAMPLE, probes, jnp.nan)))
    held = jnp.where(jnp.arange(n, dtype=jnp.int32) < length, x, x[length - 1]) - offset
    padded = jnp.pad(held, (before, slots * per_slot - n - before), mode="edge")
    start = (jnp.arange(slots, dtype=jnp.int32) - MARGIN) * per_slot
    return close_gaps(Tile(padded, (start >= 0) & (start < length)))[0], offset


def regridded(x: Float[Array, " n"], per_slot: int, wanted: int) -> Float[Array, " m"]:
    """The same signal with `wanted` samples in each slot."""
    return x if per_slot == wanted else resample(x, per_slot, wanted)


def rescaled(index: Int[Array, " k"], per_slot: int, wanted: int) -> Int[Array, " k"]:
    """The nearest index on a grid of `wanted` samples a slot; in integers, so always exact."""
    return index // per_slot * wanted + (index % per_slot * wanted + per_slot // 2) // per_slot


def snap_to_extreme(
    samples: Float[Array, " n"], near: Int[Array, " k"], sign: Float[Array, " k"], reach: int
) -> Int[Array, " k"]:
    """Index of the maximum (`sign` 1) or minimum (`sign` -1) within `reach` samples of `near`."""
    start = jnp.clip(near - reach, 0, samples.shape[0] - 2 * reach - 1)
    window = take_windows(samples, start, 2 * reach + 1) * sign[:, None]
    # Relative to the centre, so that an offset does not use up the mantissa.
    return start + row_peaks(window - window[:, reach, None])[1]
