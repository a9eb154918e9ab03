"""The denoiser's high-pass: a Butterworth filter of order 2, run forwards and backwards."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import short_fir
from jaxecg.dsp.frames import analyse, triangle
from jaxecg.dsp.windows import shift
from jaxecg.methods.common.tile import Tile
from jaxecg.slots import SLOT_S

#: The baseline is a line through knots this far apart.
_KNOT_S = SLOT_S / 2
#: The filter's response ends after so many of its time constants, at a thousandth of its peak.
_TIME_CONSTANTS = 7


def high_passed(tile: Tile, hertz: float) -> Tile:
    """The tile without its baseline, and with zeros where nothing was recorded."""
    hops, recorded = tile.samples.reshape(-1, tile.per_slot // 2), tile.recorded.repeat(2)
    line = triangle(hops.shape[1])
    knots = analyse(hops, line / hops.shape[1])[:, 0]
    is_known = (recorded & shift(recorded, 1)).astype(jnp.float32)

    step = np.sqrt(2) * np.pi * hertz * _KNOT_S
    reach = round(_TIME_CONSTANTS / step)
    # The mean reaches a little farther, so that it exists wherever the filter reads it.
    far = step * np.abs(np.arange(-reach - 2, reach + 3))
    near = far[2:-2]

    def filtered(x: Array, taps: np.ndarray) -> Array:
        return stored(short_fir(stored(x), taps / taps.sum()))

    # Beyond the record and in gaps stands the mean of the signal nearby, not its last sample.
    knots, is_known = (jnp.pad(x, reach) for x in (knots * is_known, is_known))
    total, weight = (filtered(jnp.pad(x, reach + 2), np.exp(-far)) for x in (knots, is_known))
    filled = jnp.where(is_known, knots, total / jnp.maximum(weight, 1e-9))
    baseline = filtered(filled, np.exp(-near) * (np.cos(near) + np.sin(near)))
    between = shift(baseline, -1)[:, None] * line[0, :, 0] + baseline[:, None] * line[1, :, 0]
    return Tile(stored(jnp.where(recorded[:, None], hops - between, 0)).ravel(), tile.recorded)
