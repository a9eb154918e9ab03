"""Taking the mains hum out of a median beat. Part of it outlasts a median of a few beats."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.methods.measuring.median_beat import own_time, qrs_span
from jaxecg.methods.measuring.parameters import BEAT_SLOTS
from jaxecg.slots import to_samples

_MAINS_HZ = np.array([50, 60], np.float32)
#: Hum is sought in what a sample has over its two neighbours at this distance: P and T have little.
_NEIGHBOURS_S = 0.005
#: That must keep this much of the hum. It does not in a mouse, whose T waves are as quick.
_LEAST_GAIN = 0.5
#: There is hum if one sinusoid is this share of it, over all leads.
_LEAST_SHARE = 0.25


def _sinusoids(step: Float[Array, " 2"], per_slot: int) -> Float[Array, "4 n"]:
    """The cosines and then the sines. Sines are slow, so one slot's are turned for the others."""
    within = step[:, None, None] * np.arange(per_slot, dtype=np.float32)
    start = step[:, None, None] * (per_slot * np.arange(BEAT_SLOTS, dtype=np.float32)[:, None])
    cos, sin, turn_cos, turn_sin = (
        stored(f(x)) for x in (within, start) for f in (jnp.cos, jnp.sin)
    )
    turned = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
    return jnp.concatenate(turned).reshape(2 * len(step), -1)


def without_hum(
    x: Float[Array, "leads n"], interval: Float[Array, ""], fs: Float[Array, ""]
) -> Float[Array, "leads n"]:
    """The beat without mains hum.

    A sinusoid is fitted outside the QRS and subtracted, so that nothing rings as in a notch.
    """
    n, per_slot = x.shape[1], x.shape[1] // BEAT_SLOTS
    apart, is_calm = to_samples(_NEIGHBOURS_S, per_slot), np.ones(n, np.float32)
    is_calm[qrs_span(per_slot)] = 0
    calm = stored(own_time(interval, per_slot) * is_calm)
    # A beat's own time does not reach its ends.
    quick = x[:, apart:-apart] - (x[:, : -2 * apart] + x[:, 2 * apart :]) / 2
    quick, calm = stored(calm[apart:-apart] * quick), calm[apart:-apart]
    size = jnp.abs(quick).max(axis=1, keepdims=True) + 1e-30

    step = 2 * np.pi * _MAINS_HZ / fs
    waves = _sinusoids(step, per_slot)
    inner = stored(waves[:, apart:-apart])
    energy = jnp.maximum((calm * inner**2).sum(axis=1), calm.sum() / 4) + 1
    amount = matmul(quick, inner.T) / (size * energy)
    explained = (amount**2 * energy).sum(axis=0).reshape(2, -1).sum(axis=0)
    gain = 1 - jnp.cos(step * apart)
    is_hum = (explained == explained.max()) & (gain > _LEAST_GAIN)
    is_hum &= explained > _LEAST_SHARE * ((quick / size) ** 2).sum()
    return x - matmul(size * amount * jnp.tile(jnp.where(is_hum, 1 / gain, 0), 2), waves)
