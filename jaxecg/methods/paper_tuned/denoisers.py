"""The denoisers of `dwt` and `kmeans`. Each returns the tile's samples at their own rate."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.gaps import bridge_gaps
from jaxecg.dsp.morphology import closed_opening
from jaxecg.dsp.wavelets import dwt, idwt
from jaxecg.dsp.windows import take_windows, window_median, window_sum
from jaxecg.methods.common.tile import Tile, resample_slots
from jaxecg.methods.paper_tuned.shared import PAPER_SLOT, at_paper_rate
from jaxecg.methods.paper_tuned.step_parameters import (
    MorphologyBaseline,
    WaveletBaseline,
    WaveletMorphology,
    WaveletThreshold,
)
from jaxecg.slots import SLOT_S, to_samples

Samples = Float[Array, " n"]

# Slots added at each end, so that the periodic transform does not join the two ends.
_EXTENSION = 32
# Tiles begin at multiples of 2**7 samples, so that coarser levels would depend on the cut.
_MOST_LEVELS = 7


def lowest_band(x: Samples, params: WaveletBaseline) -> Samples:
    """The approximation of the level that ends at `below_hz`, for a signal at 360 Hz."""
    lowest = dwt(x, params.wavelet, params.levels)[0]
    return idwt([lowest, *[None] * params.levels], params.wavelet)


def wavelet_baseline(tile: Tile, params: WaveletBaseline) -> Samples:
    """Remove the lowest band."""
    rows = at_paper_rate(tile).reshape(-1, PAPER_SLOT)
    recorded = tile.recorded.astype(jnp.float32)
    # Beyond the record and in gaps stands the mean of the nearest second, not its last sample.
    count = jnp.maximum(window_sum(recorded, -4, 4), 1)
    mean = window_sum(rows.mean(axis=1) * recorded, -4, 4) / count
    mean = jnp.pad(jnp.where(tile.recorded, mean, jnp.nan), _EXTENSION, constant_values=jnp.nan)
    filled = jnp.where(
        jnp.pad(tile.recorded, _EXTENSION)[:, None],
        jnp.pad(rows, ((_EXTENSION, _EXTENSION), (0, 0))),
        bridge_gaps(mean, _EXTENSION)[:, None],
    )
    added = _EXTENSION * PAPER_SLOT
    inner = lowest_band(filled.reshape(-1), params)[added:-added]
    return tile.samples - resample_slots(inner, PAPER_SLOT, tile.per_slot)


def wavelet_threshold(tile: Tile, params: WaveletThreshold) -> Samples:
    """Shrink the details above `above_hz`, each by its own local noise level."""
    levels = round(math.log2(tile.per_slot / SLOT_S / 2 / params.above_hz))
    levels = min(max(levels, 1), _MOST_LEVELS)
    approximation, *details = dwt(tile.samples, params.wavelet, levels)
    slots = len(tile.recorded)
    for number, detail in enumerate(details):
        if len(detail) % slots:
            starts = jnp.asarray(np.arange(slots) * len(detail) // slots, jnp.int32)
            rows = take_windows(detail, starts, max(len(detail) // slots, 1))
        else:
            rows = detail.reshape(slots, -1)
        # Most slots hold no QRS, so their median power is that of the noise.
        power = window_median(jnp.where(tile.recorded, jnp.square(rows).mean(axis=1), jnp.inf), 4)
        limit = params.deviations**2 * jnp.where(jnp.isfinite(power), power, 0)
        if len(detail) % slots:
            limit = limit[np.arange(len(detail)) * slots // len(detail)]
        else:
            limit = jnp.broadcast_to(stored(limit)[:, None], rows.shape)
        # The non-negative garrote: continuous like soft shrinking, but it spares the QRS.
        limit = stored(limit).reshape(-1)
        stays = detail**2 > limit + 1e-36
        details[number] = jnp.where(stays, detail - limit / jnp.where(stays, detail, 1), 0)
    return idwt([approximation, *details], params.wavelet)


def morphology_baseline(tile: Tile, params: MorphologyBaseline) -> Samples:
    """Remove what is left after an opening and a closing, both wider than any wave."""
    narrow, wide = (to_samples(x, tile.per_slot) | 1 for x in (params.opening_s, params.closing_s))
    return tile.samples - closed_opening(tile.samples, narrow, wide)


def wavelet_morphology(tile: Tile, params: WaveletMorphology) -> Samples:
    smooth = Tile(wavelet_threshold(tile, params.threshold), tile.recorded)
    return morphology_baseline(smooth, params.baseline)
