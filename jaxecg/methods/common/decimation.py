"""A tile at 90 Hz, the rate at which complexes are found and compared."""

from jaxtyping import Array, Float

from jaxecg.dsp.resample import resample_inner
from jaxecg.methods.common.tile import Tile
from jaxecg.slots import SLOT_S

#: Samples in a slot after decimation.
DECIMATED_SLOT = 16
#: Decimated samples that the low-pass filter takes from each end of a tile.
TRIM = DECIMATED_SLOT // 4
#: A flat line leaves float32 rounding of up to this share of its level.
ROUNDING = 2e-6


def decimate(tile: Tile, low_pass_hz: float = 34.0) -> Float[Array, " n"]:
    cutoff = low_pass_hz * SLOT_S / DECIMATED_SLOT
    return resample_inner(tile.samples, tile.per_slot // 2, DECIMATED_SLOT // 2, cutoff)
