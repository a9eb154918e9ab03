"""The front end of `fusion`: one candidate per slot, described free of unit, offset and sign.

A candidate is the peak of the Marr filters' energy in its slot. Its size is the root of that
energy. The constants below are part of what the weights learnt: changing one needs retraining.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import short_fir
from jaxecg.dsp.marr import marr_taps
from jaxecg.dsp.peaks import row_peaks, suppress
from jaxecg.dsp.windows import neighbours, shift, take_windows, window_sum
from jaxecg.methods.common.decimation import DECIMATED_SLOT, ROUNDING, TRIM, decimate
from jaxecg.methods.common.pooling import GROUP, group_sum, to_slots
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import SLOT_S, to_samples

#: The log size of a slot without a candidate.
EMPTY_LOG_SIZE = -80.0

#: A Marr filter ends after this many of its widths, so that the wider one fits in a slot.
_MARR_EXTENT = 3.4
#: A flat line at 0 leaves this much energy.
_LEAST_ENERGY = 1e-34
#: A peak's direction is that of the signal's curvature over this many samples on either side.
_CURVATURE_REACH = 2
#: A window's amplitude is its candidate's size, plus these shares of the baseline's drift and of
#: the adjacent candidates' sizes, which also show in it.
_DRIFT_SHARE, _ADJACENT_SHARE = 0.1, 0.15
#: Brings a window, divided by its amplitude, to about unit height.
_WINDOW_GAIN = 0.3
#: The logarithm of a ratio of sizes is cut off here (55 times), and multiplied by the gain.
_LOG_RATIO_LIMIT, _LOG_RATIO_GAIN = 4, 0.5
#: The beat before or after a candidate is expected this many slots away: 0.36 to 1.4 s.
_NEAREST_BEAT, _FARTHEST_BEAT = 2, 8

Feature = Float[Array, " slots"]


class Features(NamedTuple):
    """What the networks know of a candidate besides its waveform. All are 0 in an empty slot."""

    #: The log ratio of its size to that of the typical QRS of the surrounding 7 s.
    over_typical_peak: Feature
    #: The same to the typical candidate of the surrounding 4 s, most of which are noise, P or T.
    over_noise_floor: Feature
    #: The same to the largest candidate where the last beat may be, and where the next may be.
    over_largest_before: Feature
    over_largest_after: Feature
    #: Where it lies in its slot, from -1 to 1.
    place: Feature
    #: 1 if the candidate of the slot before points the same way, -1 if not, and 0 without one.
    same_sign: Feature
    #: Its size over its window's amplitude: near 1 for a lone peak on a level baseline.
    prominence: Feature
    eligible: Feature
    present: Feature


class Candidates(NamedTuple):
    #: The tile at 90 Hz, without TRIM samples at each end.
    decimated: Float[Array, " n"]
    #: Index in the tile at 90 Hz.
    position: Int[Array, " slots"]
    #: It may be a beat: it is recorded, not flat, and the largest within `merge_s`.
    eligible: Bool[Array, " slots"]
    log_size: Float[Array, " slots"]
    #: How far the signal moves from one end of its window to the other.
    drift: Float[Array, " slots"]
    #: The decimated signal around it.
    window: Float[Array, "slots width"]
    #: The factor that turns the window upright and brings it to about unit height.
    window_scale: Float[Array, " slots"]
    features: Features


def marr_energy(decimated: Float[Array, " n"], params: FusionParameters) -> Float[Array, " inner"]:
    """Energy in the filter bank, for all slots but the first and the last."""
    widths = [width * DECIMATED_SLOT / SLOT_S for width in params.marr_widths_s]
    bank = [marr_taps(width, _MARR_EXTENT) for width in widths]
    padded = [np.pad(taps, DECIMATED_SLOT // 2 - len(taps) // 2) for taps in bank]
    return sum((short_fir(decimated[TRIM:-TRIM], taps) ** 2 for taps in padded), jnp.float32(0))


def find_candidates(tile: Tile, params: FusionParameters) -> Candidates:
    decimated = stored(decimate(tile, params.low_pass_hz))
    energy, position = _slot_peaks(marr_energy(decimated, params))
    size = jnp.sqrt(energy)

    width = to_samples(params.shape_s, DECIMATED_SLOT)
    middle = width // 2
    window = take_windows(decimated, position - middle - TRIM, width)
    centre = stored(window[:, middle])
    present = tile.recorded & (size > ROUNDING * jnp.abs(centre)) & (energy > _LEAST_ENERGY)
    eligible = suppress(present, energy, position, to_samples(params.merge_s, DECIMATED_SLOT), 1)

    flanks = window[:, middle - _CURVATURE_REACH] + window[:, middle + _CURVATURE_REACH]
    sign = stored(jnp.where(flanks - 2 * centre > 0, -1, 1).astype(jnp.float32))
    drift = stored(jnp.abs(window[:, -1] - window[:, 0]))
    amplitude = size + _DRIFT_SHARE * drift + _ADJACENT_SHARE * (shift(size, 1) + shift(size, -1))
    # On a flat line the gradient of a quotient would overflow, even one that is not taken.
    amplitude = jnp.where(present, amplitude, 1)
    window_scale = jnp.where(present, _WINDOW_GAIN * sign / amplitude, 0)
    log_size = jnp.where(present, jnp.log(size), EMPTY_LOG_SIZE)

    def over(log_level: Feature) -> Feature:
        return jnp.clip(log_size - log_level, -_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT) * _LOG_RATIO_GAIN

    around = neighbours(log_size, -_FARTHEST_BEAT, _FARTHEST_BEAT, EMPTY_LOG_SIZE)
    each_side = _FARTHEST_BEAT - _NEAREST_BEAT + 1
    features = Features(
        over_typical_peak=over(_typical_peak(log_size)),
        over_noise_floor=over(_noise_floor(log_size, present)),
        over_largest_before=over(reduce(lax.max, around[:each_side])),
        over_largest_after=over(reduce(lax.max, around[-each_side:])),
        place=(position & (DECIMATED_SLOT - 1)).astype(jnp.float32) * (2 / DECIMATED_SLOT) - 1,
        same_sign=sign * shift(sign * present, 1),
        prominence=size / amplitude,
        eligible=eligible.astype(jnp.float32),
        present=jnp.ones_like(size),
    )
    features = Features(*(stored(jnp.where(present, x, 0)) for x in features))
    return Candidates(
        decimated, position, eligible, log_size, drift, window, window_scale, features
    )


def _slot_peaks(energy: Float[Array, " inner"]) -> tuple[Feature, Int[Array, " slots"]]:
    """Each slot's highest energy and its position. The first and the last slot get none."""
    peak, column = row_peaks(energy.reshape(-1, DECIMATED_SLOT), nonnegative=True)
    peak = lax.pad(peak, jnp.float32(0), [(1, 1, 0)])
    column = lax.pad(column, jnp.int32(0), [(1, 1, 0)])
    return peak, column + DECIMATED_SLOT * jnp.arange(len(peak), dtype=jnp.int32)


def _typical_peak(log_size: Feature) -> Feature:
    """The mean of the largest log size in each of the five groups of slots around.

    One huge artefact hardly moves a mean of logarithms.
    """
    largest = log_size.reshape(-1, GROUP).max(axis=1)
    has_peak = (largest > EMPTY_LOG_SIZE).astype(jnp.float32)
    count = jnp.maximum(window_sum(has_peak, -2, 2), 1)
    return to_slots(window_sum(largest * has_peak, -2, 2) / count)


def _noise_floor(log_size: Feature, present: Bool[Array, " slots"]) -> Feature:
    """The mean log size of all candidates in the three groups of slots around."""
    counted = present.astype(jnp.float32)
    return to_slots(group_sum(log_size * counted, 1) / jnp.maximum(group_sum(counted, 1), 1))
