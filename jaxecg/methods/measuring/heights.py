"""The heights of each lead's waves, between the global bounds."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul, short_fir
from jaxecg.methods.common.delineation import LEAST_DEFLECTION
from jaxecg.methods.measuring.parameters import BEAT_SLOTS, R_SLOTS
from jaxecg.slots import SLOT_S, to_samples

#: T's height is sought after this share of the time from the end of the QRS to its own.
_ST_SHARE = 0.35
#: The level is a weighted mean within this time of the onset of the QRS.
_LEVEL_REACH_S = 0.006
#: P, T and the later ST level are weighted means within this time, or noise would be their peak.
_SMOOTHING_S = 0.01

Leads = Float[Array, "leads n"]
Time = Float[Array, ""]


class WaveBounds(NamedTuple):
    """The bounds of the waves in slots from R; NaN for an absent wave."""

    p_on: Time
    p_off: Time
    qrs_on: Time
    qrs_off: Time
    t_off: Time


class Heights(NamedTuple):
    """The heights of the waves in each lead; NaN for an absent wave."""

    #: Of P, Q, R, S and T, and ST at J and later.
    waves: Float[Array, "leads 7"]
    #: Of P, the QRS and T: the highest point less the depth of the lowest.
    net: Float[Array, "leads 3"]


def _time(x: Leads) -> Float[np.ndarray, " n"]:
    return (np.arange(x.shape[1]) * (BEAT_SLOTS / x.shape[1]) - R_SLOTS).astype(np.float32)


def _within(x: Leads, first: Time, last: Time) -> Bool[Array, " n"]:
    return stored(jnp.logical_and(_time(x) >= first, _time(x) <= last))


def _around(x: Leads, time: Time, reach_s: float = 0) -> Float[Array, " n"]:
    """The weights of a mean around `time`. Without a reach they interpolate."""
    reach = max(reach_s / SLOT_S, BEAT_SLOTS / x.shape[1])
    weight = jnp.maximum(1 - jnp.abs(_time(x) - time) / reach, 0)
    return weight / weight.sum()


def levelled(x: Leads, qrs_on: Time) -> Leads:
    """The leads with the level at the onset of the QRS at zero."""
    return x - matmul(x, _around(x, qrs_on, _LEVEL_REACH_S)[:, None])


def _extremes(x: Leads, first: Time, last: Time) -> Float[Array, "2 leads"]:
    """The highest and the lowest value, each at least as far out as zero. NaN without bounds."""
    inside = jnp.where(_within(x, first, last), x, 0)
    return jnp.stack([inside.max(axis=1), inside.min(axis=1)]) + 0 * (first + last)


def heights(x: Leads, at: WaveBounds, st_after_j: Time) -> Heights:
    """The heights of the waves of a levelled beat."""
    taps = np.hanning(2 * to_samples(_SMOOTHING_S, x.shape[1] // BEAT_SLOTS) + 1)
    padded = jnp.pad(x, ((0, 0), (len(taps) // 2,) * 2))
    smooth = jax.vmap(lambda lead: short_fir(lead, taps / taps.sum()))(padded)
    p = _extremes(smooth, at.p_on, at.p_off)
    t = _extremes(smooth, at.qrs_off + _ST_SHARE * (at.t_off - at.qrs_off), at.t_off)
    top, bottom = _extremes(x, at.qrs_on, at.qrs_off)
    st_j = matmul(x, _around(x, at.qrs_off)[:, None])[:, 0]
    st_later = matmul(smooth, _around(x, at.qrs_off + st_after_j)[:, None])[:, 0]

    qrs = stored(jnp.where(_within(x, at.qrs_on, at.qrs_off), x, 0))
    least = LEAST_DEFLECTION * (top - bottom)
    rising = stored(jnp.where(qrs > least[:, None], _time(x), jnp.inf))
    first_rise = rising.min(axis=1, keepdims=True)
    q, s = (
        jnp.where(side, qrs, 0).min(axis=1)
        for side in (_time(x) < first_rise, _time(x) > first_rise)
    )
    p_height, t_height = (jnp.where(high >= -low, high, low) for high, low in (p, t))
    each = [
        p_height,
        jnp.where(q < -least, q, jnp.nan),
        jnp.where(top > least, top, jnp.nan),
        jnp.where(s < jnp.minimum(st_j, 0) - least, s, jnp.nan),
        t_height,
        st_j,
        st_later,
    ]
    net = [p.sum(axis=0), top + bottom, t.sum(axis=0)]
    return Heights(jnp.stack(each, axis=1), jnp.stack(net, axis=1))
