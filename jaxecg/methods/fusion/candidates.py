"""The front end of `fusion`: one candidate per slot, described free of unit, offset and sign."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.filters import short_fir
from jaxecg.dsp.marr import marr_taps
from jaxecg.dsp.peaks import row_peaks, suppress
from jaxecg.dsp.resample import resample_inner
from jaxecg.dsp.windows import neighbours, shift, take_windows, window_max, window_sum
from jaxecg.methods.common.pooling import GROUP, pooled, spread
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import SLOT_S, to_samples

#: Samples per slot after decimation: 90 Hz.
WORK = 16
#: Samples that the decimation filter takes from each end.
TRIM = WORK // 4
#: The log size of a slot without a candidate.
QUIET = -80.0
_ROUNDING = 2e-6


class Candidates(NamedTuple):
    #: The tile at the work rate, without TRIM samples at each end.
    work: Float[Array, " work"]
    #: Index at the work rate.
    position: Int[Array, " slots"]
    sign: Float[Array, " slots"]
    eligible: Bool[Array, " slots"]
    log_size: Float[Array, " slots"]
    window: Float[Array, "slots width"]
    #: Turns a window upright and brings it to about unit size.
    scale: Float[Array, " slots"]
    context: Float[Array, "16 slots"]


def marr_energy(work: Float[Array, " work"], params: FusionParameters) -> Float[Array, " inner"]:
    """Energy in the filter bank, for all slots but the first and the last."""
    bank = [marr_taps(width * WORK / SLOT_S, extent=3.4) for width in params.marr_widths_s]
    padded = [np.pad(taps, WORK // 2 - len(taps) // 2) for taps in bank]
    return sum((short_fir(work[TRIM:-TRIM], taps) ** 2 for taps in padded), jnp.float32(0))


def find_candidates(tile: Tile, params: FusionParameters) -> Candidates:
    cutoff = params.low_pass_hz * SLOT_S / WORK
    work = resample_inner(tile.samples, tile.per_slot // 2, WORK // 2, cutoff)
    peak, column = row_peaks(marr_energy(work, params).reshape(-1, WORK), nonnegative=True)
    energy = lax.pad(peak, jnp.float32(0), [(1, 1, 0)])
    index = lax.pad(column, jnp.int32(0), [(1, 1, 0)]) + WORK * jnp.arange(
        len(energy), dtype=jnp.int32
    )
    width = to_samples(params.shape_s, WORK)
    mid = width // 2
    window = take_windows(work, index - mid - TRIM, width)
    centre = window[:, mid]
    size = jnp.sqrt(energy)
    # A flat line at any level leaves only rounding noise.
    present = tile.live & (size > _ROUNDING * jnp.abs(centre)) & (energy > 1e-34)
    eligible = suppress(present, energy, index, to_samples(params.merge_s, WORK), 1)

    flanks = window[:, mid - 2] + window[:, mid + 2] - 2 * centre
    sign = jnp.where(flanks > 0, -1, 1).astype(jnp.float32)
    tilt = jnp.abs(window[:, -1] - window[:, 0])
    extent = size + 0.1 * tilt + 0.15 * (shift(size, 1) + shift(size, -1))
    scale = jnp.where(present, 0.3 * sign / extent, 0)

    log_size = jnp.where(present, jnp.log(size), QUIET)
    levels = [*_levels(log_size, present), *_others(neighbours(log_size, -3, 3, QUIET))]
    gaps = [index - shift(index, 1), shift(index, -1) - index]
    context = [
        *(jnp.clip(log_size - level, -4, 4) * 0.5 for level in levels),
        *(gap.clip(0, 2 * WORK).astype(jnp.float32) / WORK - 1 for gap in gaps),
        *(sign * other * 0.5 for other in _others(neighbours(sign * present, -1, 1))),
        jnp.where(present, size / extent, 0),
        (shift(eligible, -1) | shift(eligible, 1)).astype(jnp.float32),
    ]
    return Candidates(work, index, sign, eligible, log_size, window, scale, jnp.stack(context))


def _others(row: list[Float[Array, " slots"]]) -> list[Float[Array, " slots"]]:
    return row[: len(row) // 2] + row[len(row) // 2 + 1 :]


def _levels(
    log_size: Float[Array, " slots"], present: Bool[Array, " slots"]
) -> list[Float[Array, " slots"]]:
    """What a candidate is measured against: the tallest on each side, typical peaks, the floor.

    Averages are of logarithms, so one huge artefact hardly moves them.
    """
    tallest = log_size.reshape(-1, GROUP).max(axis=1)
    has_peak = (tallest > QUIET).astype(jnp.float32)
    peaks = window_sum(tallest * has_peak, -2, 2) / jnp.maximum(window_sum(has_peak, -2, 2), 1)
    counted = present.astype(jnp.float32)
    floor = pooled(log_size * counted, 1) / jnp.maximum(pooled(counted, 1), 1)
    return [
        window_max(log_size, -8, -2, QUIET),
        window_max(log_size, 2, 8, QUIET),
        spread(peaks),
        spread(floor),
    ]
