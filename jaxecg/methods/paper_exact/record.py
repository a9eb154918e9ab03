"""From a tile to the record at 360 Hz that a paper expects, and from its beats back to marks."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.wavelets import dwt, idwt
from jaxecg.dsp.windows import hold_edges
from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.tile import Tile, rescale_index
from jaxecg.methods.paper_tuned.shared import PAPER_SLOT, described, has_signal
from jaxecg.slots import MARGIN

Samples = Float[Array, " n"]

#: Added at each end, so that no periodic transform joins the two. Every level divides it.
_EXTENSION = 5120


def live_samples(tile: Tile) -> Bool[Array, " n"]:
    """The samples at 360 Hz that are neither padding, nor a gap, nor a flat line."""
    return jnp.repeat(has_signal(tile), PAPER_SLOT)


def mean_over(x: Samples, live: Bool[Array, " n"]) -> Float[Array, ""]:
    return jnp.where(live, x, 0).sum() / jnp.maximum(live.sum(dtype=jnp.float32), 1)


def _before_and_after() -> tuple[int, int]:
    """The padding at both ends that puts the record's first sample on the grid of every level."""
    return _EXTENSION - MARGIN * PAPER_SLOT, _EXTENSION + MARGIN * PAPER_SLOT


def decomposed(x: Samples, wavelet: str, levels: int) -> list[Float[Array, " _"]]:
    """Mallat's transform of a signal whose edge values are held."""
    return dwt(hold_edges(x, *_before_and_after()), wavelet, levels)


def in_band(live: Bool[Array, " n"], band: Float[Array, " m"]) -> Bool[Array, " m"]:
    """Which coefficients of a band of `decomposed` belong to live samples."""
    extended = jnp.pad(live, _before_and_after())
    return extended[:: len(extended) // len(band)]


def rebuilt(bands: list[Float[Array, " _"] | None], wavelet: str) -> Samples:
    before, after = _before_and_after()
    return idwt(bands, wavelet)[before:-after]


def approximation(x: Samples, wavelet: str, level: int) -> Samples:
    return rebuilt([decomposed(x, wavelet, level)[0], *[None] * level], wavelet)


def as_marks(tile: Tile, is_beat: Bool[Array, " n"], signed: Samples) -> Marks:
    """The beats as `Marks`.

    R stays where the paper puts it. A slot holds one beat, so of several the first counts.
    """
    rows = is_beat.reshape(-1, PAPER_SLOT)
    index = rows.argmax(axis=1).astype(jnp.int32)
    index += PAPER_SLOT * jnp.arange(len(rows), dtype=jnp.int32)
    position = rescale_index(index, PAPER_SLOT, tile.per_slot)
    # At a lower rate, rounding could carry it into the next slot.
    position = jnp.minimum(position, (index // PAPER_SLOT + 1) * tile.per_slot - 1)
    sign = jnp.where(signed[index] < 0, -1, 1).astype(jnp.float32)
    return described(tile, rows.any(axis=1), position, sign, jnp.zeros_like(sign))
