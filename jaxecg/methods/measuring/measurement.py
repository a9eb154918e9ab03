"""Everything that is measured on one record's median beat."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.measuring import bounds, electrodes
from jaxecg.methods.measuring.axes import FrontalPlane, axes_deg, frontal_plane
from jaxecg.methods.measuring.einthoven import DIRECTIONS, LIMBS
from jaxecg.methods.measuring.heights import WaveBounds, heights, levelled
from jaxecg.methods.measuring.hum import without_hum
from jaxecg.methods.measuring.lead_status import lead_statuses
from jaxecg.methods.measuring.median_beat import MedianBeat, qrs_span
from jaxecg.methods.measuring.montage import Montage
from jaxecg.methods.measuring.parameters import (
    BEAT_SLOTS,
    CLIPPED,
    COPIED,
    DERIVED,
    FLAT,
    INCONSISTENT,
    MISSCALED,
    REPORTED_SLOTS,
    MeasureParameters,
)
from jaxecg.slots import SLOT_S

#: What a median leaves of fibrillatory waves can pass for a faint P. So the log-odds of P fall with
#: the rhythm's irregularity: by up to the first number, which is reached at the second.
_IRREGULAR_LOGIT, _IRREGULAR = 3.0, 0.2


class Measurement(NamedTuple):
    #: Levelled, and NaN in a lead that is left out.
    samples: Float[Array, "reported n"]
    #: Each one's place in LEAD_STATUSES.
    status: Int[Array, " reported"]
    noise: Float[Array, " reported"]
    heights: Float[Array, "reported 7"]
    #: The fields of `WaveBounds`.
    bounds: Float[Array, " 5"]
    #: The frontal axes of P, the QRS and T.
    axes_deg: Float[Array, " 3"]
    is_spanned: Bool[Array, ""]
    limbs_agree: Bool[Array, ""]
    #: A place in EXCHANGES.
    swapped: Int[Array, ""]
    chest_swapped: Bool[Array, ""]
    paced: Bool[Array, ""]
    leads_are_fit: Bool[Array, ""]
    acceptable: Bool[Array, ""]


def measure(
    beat: MedianBeat,
    rr_s: Float[Array, ""],
    slot_s: Float[Array, ""],
    fs: Float[Array, ""],
    in_millivolts: Bool[Array, " stored"],
    montage: Montage,
    weights: Weights,
    params: MeasureParameters,
) -> Measurement:
    """All measurements of one median beat.

    The mean RR interval and the true length of a slot are at the pace of a human heart.
    """
    x = stored(matmul(montage.mixture, without_hum(beat.samples, beat.interval, fs)))
    noise = jnp.sqrt(matmul(montage.mixture**2, beat.noise[:, None] ** 2))[:, 0]
    status, limbs_agree, leads_are_fit = lead_statuses(beat, x, in_millivolts, montage, params)
    used, timed = status <= DERIVED, _leads_for_bounds(status)
    is_measured = timed.any() & (beat.beats >= params.least_beats)

    resampled = bounds.at_rate(x)
    estimated = bounds.read_out(bounds.scores(weights, resampled, timed, rr_s / slot_s))
    against_p = _IRREGULAR_LOGIT * jnp.minimum(beat.irregularity / _IRREGULAR, 1)
    at = _in_order(estimated._replace(p_logit=estimated.p_logit - against_p), params)
    x = levelled(x, at.qrs_on)
    waves, net = heights(x, at, params.st_after_j_s / slot_s)

    is_faulty = (status == FLAT) | (status == CLIPPED) | (status == MISSCALED)
    per_slot = x.shape[1] // BEAT_SLOTS
    plane = frontal_plane(*map(montage.limbs, (x[:, qrs_span(per_slot)], used, is_faulty)))
    outlines = electrodes.outlines(resampled, WaveBounds(*estimated.time), ~jnp.isnan(at.p_on))
    shown = used & is_measured
    swapped, chest_swapped = _exchanges(outlines, shown, plane, montage, weights, params)
    axes = axes_deg(plane, montage.limbs(jnp.where(used[:, None], net, 0)), montage.limbs(noise))
    has_axes = is_measured & plane.is_spanned & limbs_agree & (swapped == 0)
    is_wired = limbs_agree & (swapped == 0) & ~chest_swapped
    reported = x[:, -REPORTED_SLOTS * per_slot :]
    return Measurement(
        samples=jnp.where(shown[:, None], reported, jnp.nan),
        status=status,
        noise=noise,
        heights=jnp.where(shown[:, None], waves, jnp.nan),
        bounds=jnp.where(is_measured, jnp.stack(at), jnp.nan),
        axes_deg=jnp.where(has_axes, axes, jnp.nan),
        is_spanned=plane.is_spanned,
        limbs_agree=limbs_agree,
        swapped=swapped,
        chest_swapped=chest_swapped,
        paced=is_measured & (beat.paced > 0.5),
        leads_are_fit=leads_are_fit,
        acceptable=is_measured & leads_are_fit & is_wired,
    )


def _leads_for_bounds(status: Int[Array, " leads"]) -> Bool[Array, " leads"]:
    """The leads that count for the global bounds.

    A lead under a wrong name is still an ECG. So is a distorted one, if there is no better.
    """
    is_true = (status <= DERIVED) | (status == COPIED) | (status == INCONSISTENT)
    return jnp.where(is_true.any(), is_true, (status == CLIPPED) | (status == MISSCALED))


def _exchanges(
    outlines: Float[Array, "reported points"],
    used: Bool[Array, " reported"],
    plane: FrontalPlane,
    montage: Montage,
    weights: Weights,
    params: MeasureParameters,
) -> tuple[Int[Array, ""], Bool[Array, ""]]:
    """The place in EXCHANGES, and whether the chest leads are out of order."""
    x, used = montage.standard(jnp.where(used[:, None], outlines, 0)), montage.standard(used)
    has_limbs = plane.is_spanned & used[:LIMBS].any()
    fitted = matmul(DIRECTIONS, matmul(plane.projection, x[:LIMBS]))
    limbs = jnp.where(has_limbs, jnp.where(used[:LIMBS, None], x[:LIMBS], fitted), 0)
    logits = electrodes.network(weights, electrodes.network_inputs(jnp.vstack([limbs, x[LIMBS:]])))
    chances = jax.nn.softmax(logits.limbs)
    is_swapped = has_limbs & (chances[1:].max() >= params.swap_threshold)
    return (
        jnp.where(is_swapped, 1 + jnp.argmax(chances[1:]), 0).astype(jnp.int32),
        used[LIMBS:].all() & (jax.nn.sigmoid(logits.chest) >= params.chest_swap_threshold),
    )


def _in_order(estimated: bounds.Bounds, params: MeasureParameters) -> WaveBounds:
    at, doubt = WaveBounds(*estimated.time), WaveBounds(*estimated.doubt)
    p_off = jnp.minimum(at.p_off, at.qrs_on)
    has_p = (jax.nn.sigmoid(estimated.p_logit) >= params.p_threshold) & (at.p_on < p_off)
    has_t = (doubt.t_off * SLOT_S <= params.doubtful_t_s) & (at.t_off > at.qrs_off)
    return at._replace(
        p_on=jnp.where(has_p, at.p_on, jnp.nan),
        p_off=jnp.where(has_p, p_off, jnp.nan),
        t_off=jnp.where(has_t, at.t_off, jnp.nan),
    )
