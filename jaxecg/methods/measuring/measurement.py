"""Everything that is measured on one record's median beat."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.filters import matmul
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.measuring import bounds
from jaxecg.methods.measuring.axes import axes_deg, frontal_plane
from jaxecg.methods.measuring.heights import WaveBounds, heights, levelled, qrs_alone
from jaxecg.methods.measuring.hum import without_hum
from jaxecg.methods.measuring.median_beat import MedianBeat, is_clean, qrs_height
from jaxecg.methods.measuring.parameters import (
    DERIVED,
    FLAT,
    NOISY,
    OK,
    UNDERIVABLE,
    MeasureParameters,
)
from jaxecg.slots import SLOT_S

#: A lead that shows fewer than this share of the dominant beats is flat for most of the time.
_LEAST_SHOWN = 0.3
#: A lead that is left out is called flat if it is below this share of the others' mean height.
_FLAT_HEIGHT = 0.02
#: What a median leaves of fibrillatory waves can pass for a faint P. So the log-odds of P fall with
#: the rhythm's irregularity: by up to the first number, which is reached at the second.
_IRREGULAR_LOGIT, _IRREGULAR = 3.0, 0.2


class Montage(NamedTuple):
    """How the reported leads follow from the stored ones."""

    mixture: Float[Array, "reported stored"]
    is_stored: Bool[Array, " reported"]
    #: What each limb lead shows of a unit vector leftward and downward; zeros for other leads.
    directions: Float[Array, "reported 2"]


class Measurement(NamedTuple):
    #: Levelled, and NaN in a lead that is left out.
    samples: Float[Array, "reported n"]
    #: Each one's place in LEAD_STATUSES.
    status: Int[Array, " reported"]
    noise: Float[Array, " reported"]
    heights: Float[Array, "reported 7"]
    #: The fields of `WaveBounds`.
    bounds: Float[Array, " 5"]
    #: Of P, the QRS and T.
    axes_deg: Float[Array, " 3"]
    is_spanned: Bool[Array, ""]
    limbs_agree: Bool[Array, ""]


def lead_statuses(beat: MedianBeat, params: MeasureParameters) -> Int[Array, " leads"]:
    height = qrs_height(beat.samples)
    is_shown = (beat.used >= _LEAST_SHOWN * beat.beats) & (beat.used >= jnp.minimum(beat.beats, 2))
    is_sound = is_shown & is_clean(beat, params)
    usual = (height * is_sound).sum() / jnp.maximum(is_sound.sum(dtype=jnp.float32), 1)
    is_flat = ~is_shown | (height <= _FLAT_HEIGHT * usual)
    return jnp.where(is_sound, OK, jnp.where(is_flat, FLAT, NOISY))


def measure(
    beat: MedianBeat,
    rr_s: Float[Array, ""],
    slot_s: Float[Array, ""],
    fs: Float[Array, ""],
    montage: Montage,
    weights: Weights,
    params: MeasureParameters,
) -> Measurement:
    """The leads of `beat` have one unit, which is then that of the heights.

    The mean RR interval and the true length of a slot are at the pace of a human heart.
    """
    x = matmul(montage.mixture, without_hum(beat.samples, beat.interval, fs))
    sources = montage.mixture != 0
    noise = jnp.sqrt(matmul(montage.mixture**2, beat.noise[:, None] ** 2))[:, 0]
    worst = (sources * lead_statuses(beat, params)).max(axis=1)
    status = jnp.where(montage.is_stored, worst, jnp.where(worst == OK, DERIVED, UNDERIVABLE))
    used = worst == OK

    found = bounds.read_out(bounds.scores(weights, bounds.at_rate(x), used, rr_s / slot_s))
    against_p = _IRREGULAR_LOGIT * jnp.minimum(beat.irregularity / _IRREGULAR, 1)
    at = _in_order(found._replace(p_logit=found.p_logit - against_p), params)
    is_measured = used.any() & (beat.beats >= params.least_beats)
    x = levelled(x, at.qrs_on)
    plane = frontal_plane(qrs_alone(x, at), montage.directions, used, status == FLAT)
    limbs_agree = plane.mismatch <= params.limb_mismatch
    waves, net = heights(x, at, params.st_after_j_s / slot_s)
    axes = axes_deg(plane, jnp.where(used[:, None], net, 0), noise)
    shown = (used & is_measured)[:, None]
    return Measurement(
        samples=jnp.where(shown, x, jnp.nan),
        status=status.astype(jnp.int32),
        noise=noise,
        heights=jnp.where(shown, waves, jnp.nan),
        bounds=jnp.where(is_measured, jnp.stack(at), jnp.nan),
        axes_deg=jnp.where(is_measured & plane.is_spanned & limbs_agree, axes, jnp.nan),
        is_spanned=plane.is_spanned,
        limbs_agree=limbs_agree,
    )


def _in_order(found: bounds.Bounds, params: MeasureParameters) -> WaveBounds:
    at, doubt = WaveBounds(*found.time), WaveBounds(*found.doubt)
    p_off = jnp.minimum(at.p_off, at.qrs_on)
    has_p = (jax.nn.sigmoid(found.p_logit) >= params.p_threshold) & (at.p_on < p_off)
    has_t = (doubt.t_off * SLOT_S <= params.doubtful_t_s) & (at.t_off > at.qrs_off)
    return at._replace(
        p_on=jnp.where(has_p, at.p_on, jnp.nan),
        p_off=jnp.where(has_p, p_off, jnp.nan),
        t_off=jnp.where(has_t, at.t_off, jnp.nan),
    )
