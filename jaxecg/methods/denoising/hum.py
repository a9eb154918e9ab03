"""Mains hum: a tone that keeps its size and its pace for seconds, which no part of an ECG does.

A tile tells its sampling rate only to a few per cent, and the mains drift. So the tone's frequency
is measured, as the angle by which each bin of a short-time spectrum turns from frame to frame.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.frames import analyse, hann, synthesise
from jaxecg.dsp.windows import shift, window_sum
from jaxecg.methods.common.pooling import GROUP
from jaxecg.methods.common.tile import Tile
from jaxecg.slots import SLOT_S

#: Each step adds the frames at this distance on either side. Together they span 2.4 s.
_LAGS = (1, 3, 9)
#: The angle is a mean over so many groups of slots on either side.
_ANGLE_REACH = 2
#: The least power of a frame, for a signal of about unit size.
_LEAST_POWER = 1e-7

Spectrum = Float[Array, "frames bins"]


def hum_of(tile: Tile, band_hz: tuple[float, float]) -> Float[Array, " n"]:
    """The steady tones in a high-passed tile of about unit size."""
    per_slot, hop = tile.per_slot, tile.per_slot // 2
    low, high = (round(hertz * SLOT_S) for hertz in band_hz)
    bins = np.arange(low, min(high, hop) + 1)
    if not len(bins):
        return jnp.zeros_like(tile.samples)
    angle = 2 * np.pi / per_slot * np.arange(per_slot).reshape(2, hop, 1) * bins
    waves = np.concatenate([np.cos(angle), np.sin(angle)], axis=2)
    spectrum = analyse(tile.samples.reshape(-1, hop), waves * hann(2, hop) / hop)

    # A frame counts by the inverse of its power, so the hum is measured between the complexes.
    recorded = tile.recorded.repeat(2)
    weight = (recorded & shift(recorded, 1)) / ((spectrum**2).sum(axis=1) + _LEAST_POWER)
    real, imaginary = (stored(x * stored(weight)[:, None]) for x in jnp.split(spectrum, 2, axis=1))
    for lag in _LAGS:
        real, imaginary = _in_phase_sum(real, imaginary, lag)
        weight += shift(weight, lag) + shift(weight, -lag)
    per_weight = stored(recorded / (weight + 1e-6))[:, None]
    steady = jnp.concatenate([real, imaginary], axis=1) * per_weight
    # The bin at half the sampling rate has no mirror image.
    return synthesise(steady, waves * np.tile(np.where(bins == hop, 0.5, 1), 2)).ravel()


def _in_phase_sum(real: Spectrum, imaginary: Spectrum, lag: int) -> tuple[Spectrum, Spectrum]:
    """Each frame plus the two at `lag`, turned back by the angle that is usual nearby."""
    (real_before, imaginary_before), (real_after, imaginary_after) = (
        [shift(x, by) for x in (real, imaginary)] for by in (lag, -lag)
    )

    def nearby(x: Spectrum) -> Float[Array, "groups bins"]:
        sums = stored(x).reshape(-1, 2 * GROUP, x.shape[1]).sum(axis=1)
        return window_sum(sums, -_ANGLE_REACH, _ANGLE_REACH)

    cos = nearby(real * real_before + imaginary * imaginary_before)
    sin = nearby(imaginary * real_before - real * imaginary_before)
    to_unit = lax.rsqrt(cos**2 + sin**2 + 1e-12)
    cos, sin = (stored(stored(x * to_unit).repeat(2 * GROUP, axis=0)) for x in (cos, sin))
    real += cos * (real_before + real_after)
    real += sin * (imaginary_after - imaginary_before)
    imaginary += cos * (imaginary_before + imaginary_after)
    imaginary += sin * (real_before - real_after)
    return stored(real), stored(imaginary)
