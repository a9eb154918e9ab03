"""Taking the mains hum out of a median beat. Part of it outlasts a median of a few beats."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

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


def without_hum(
    x: Float[Array, "leads n"], interval: Float[Array, ""], fs: Float[Array, ""]
) -> Float[Array, "leads n"]:
    """A sinusoid is fitted outside the QRS and subtracted, so that nothing rings as in a notch."""
    n, per_slot = x.shape[1], x.shape[1] // BEAT_SLOTS
    apart, is_calm = to_samples(_NEIGHBOURS_S, per_slot), np.ones(n, np.float32)
    is_calm[qrs_span(per_slot)] = 0
    calm = own_time(interval, per_slot) * is_calm
    quick = calm * (x - (jnp.roll(x, apart, axis=1) + jnp.roll(x, -apart, axis=1)) / 2)
    size = jnp.abs(quick).max(axis=1, keepdims=True) + 1e-30

    step = 2 * np.pi * _MAINS_HZ / fs
    phase = step[:, None] * np.arange(n, dtype=np.float32)
    waves = jnp.vstack([jnp.cos(phase), jnp.sin(phase)])
    energy = jnp.maximum((calm * waves**2).sum(axis=1), calm.sum() / 4) + 1
    amount = matmul(quick / size, waves.T) / energy
    explained = (amount**2 * energy).sum(axis=0).reshape(2, -1).sum(axis=0)
    gain = 1 - jnp.cos(step * apart)
    is_hum = (explained == explained.max()) & (gain > _LEAST_GAIN)
    is_hum &= explained > _LEAST_SHARE * ((quick / size) ** 2).sum()
    return x - matmul(size * amount * jnp.tile(jnp.where(is_hum, 1 / gain, 0), 2), waves)
