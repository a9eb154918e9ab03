"""The spikes of a pacemaker. A median would lose them, so they are sought in each beat."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.backend import stored
from jaxecg.methods.measuring.parameters import BEAT_SLOTS, R_SLOTS
from jaxecg.slots import SLOT_S, to_samples

#: Spikes are sought between these times from R.
_SOUGHT_S = (-0.38, 0.05)
#: A spike stands out from the samples at this distance. In longer samples it looks like an R wave.
_HALF_WIDTH_S = 0.004
#: The slopes before and after it lie between these distances.
_SLOPES_S = (0.006, 0.014)
#: Its energy is set against so many times that of the noise, and of the slopes before and after it.
_NOISE, _SLOPE_BEFORE, _SLOPE_AFTER = 20, 2, 0.3
#: It is also set against a spike of this share of the QRS, and must exceed all that this often.
_LEAST_HEIGHT, _STANDS_OUT = 0.02, 7
#: At least so many beats, and this share of them, have it in two adjacent spans of this length.
_LEAST_BEATS, _LEAST_SHARE, _SAME_PLACE_S = 3, 0.3, 0.012
#: The noise is that of the calmest of so many parts.
_PARTS = 4


def has_spikes(
    beats: Float[Array, "leads beats n"],
    present: Bool[Array, " beats"],
    gain: Float[Array, " leads"],
) -> Bool[Array, ""]:
    """Whether the beats have a pacemaker's spikes.

    `gain` gives each lead's QRS the height 1, and is 0 for a lead that has no say.
    """
    per_slot = beats.shape[2] // BEAT_SLOTS
    if SLOT_S / per_slot > 1.1 * _HALF_WIDTH_S:
        return jnp.array(False)
    half, near, far = (to_samples(x, per_slot) for x in (_HALF_WIDTH_S, *_SLOPES_S))
    first, last = (round((R_SLOTS + time / SLOT_S) * per_slot) for time in _SOUGHT_S)
    place = to_samples(_SAME_PLACE_S, per_slot)
    width = round((last - first) / (_PARTS * place)) * _PARTS * place
    gain = gain / jnp.sqrt(jnp.maximum((gain > 0).sum(dtype=jnp.float32), 1))

    def shifted(samples: int, more: int = 0) -> Float[Array, "leads beats width"]:
        return beats[..., first + samples :][..., : width + more]

    def energy(x: Float[Array, "leads beats m"]) -> Float[Array, "beats m"]:
        return stored(sum((lead * size) ** 2 for lead, size in zip(x, gain, strict=True)))

    peak = energy(shifted(0) - (shifted(-half) + shifted(half)) / 2)
    slope = energy(shifted(-near, near + far) - shifted(-far, near + far))
    noise = peak.reshape(len(peak), _PARTS, -1).mean(axis=2).min(axis=1, keepdims=True)
    around = _SLOPE_BEFORE * slope[:, :width] + _SLOPE_AFTER * slope[:, -width:]
    excess = stored(peak - _STANDS_OUT * (_NOISE * noise + _LEAST_HEIGHT**2 + around))
    is_spike = stored(excess.reshape(len(peak), -1, place).max(axis=2) > 0) & present[:, None]
    count = (is_spike[:, 1:] | is_spike[:, :-1]).sum(axis=0, dtype=jnp.float32).max()
    return count >= jnp.maximum(_LEAST_BEATS, _LEAST_SHARE * present.sum(dtype=jnp.float32))
