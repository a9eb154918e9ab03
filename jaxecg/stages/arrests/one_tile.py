"""The arrests of a record that is one tile, wholly on the device. Every slot goes through."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.io.weights import held_weights
from jaxecg.methods.arrests.network import lead_view, typical_height
from jaxecg.methods.arrests.verdict import Detected, find_arrests
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import ARRESTS
from jaxecg.slots import MARGIN


def revised_in_tile(
    tile: Tile,
    missing: Bool[Array, "leads slots"],
    usable: Bool[Array, " slots"],
    r: Int[Array, " capacity"],
    confidence: Float[Array, " capacity"],
) -> tuple[Bool[Array, " capacity"], Bool[Array, " slots"]]:
    """Which beats stay, and the slots that are usable and hold no ventricular fibrillation."""
    slot, params = r // tile.per_slot + MARGIN, ARRESTS.parameters

    def marked(beats: Bool[Array, " capacity"]) -> Bool[Array, " slots"]:
        return jnp.zeros_like(usable).at[slot].max(beats & (r >= 0))

    detected = Detected(usable, marked(r >= 0), marked(~(confidence >= params.sure_beat)))
    views, is_sure = jax.vmap(lead_view)(tile), usable & marked(~(confidence < params.sure_beat))
    heights = jax.vmap(typical_height, (0, None))(views, is_sure)
    weights: Any = held_weights(ARRESTS.weights or "", None)
    views = views._replace(swing=jnp.where(missing, 0, views.swing))
    fibrillating, still, usable = find_arrests(views, heights, detected, params, weights)
    return (r >= 0) & ~(fibrillating | still)[slot], usable & ~fibrillating
