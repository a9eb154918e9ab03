"""What is wrong with each lead of a median beat.

- `flat`: It shows no QRS in most beats. It is dead if it stays below 2% of the other leads.
- `noisy`: The noise in its median beat exceeds 6% of its QRS. A small lead may have up to 13%.
- `clipped`: Its waves run steeply into its highest or lowest value, and stay exactly there for 14
  ms in all. Clipping that was filtered afterwards is missed.
- `copied`: It equals another lead, apart from an offset. Both are flagged, unless Einthoven's law
  tells which is the copy. Of two leads without standard names, only the second is.
- `misscaled`: Its beat is above 15 mV or below 0.02 mV, or half of all leads are above 5 mV. Or it
  is over 4.5 times the largest of the other limb or chest leads, or is a chest lead under a tenth
  of the smallest. So is I, II or III with under 6% of the largest limb lead, as when an arm's
  electrode is on the right leg.
- `inconsistent`: It is the one limb lead that breaks Einthoven's law, or one of two whose names are
  exchanged. That takes four stored limb leads.
- `underivable`: It would have to be computed from a lead that is left out.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.medians import quantile_of_rows
from jaxecg.methods.measuring.einthoven import LIMBS, NOISE_SHARE, agreement
from jaxecg.methods.measuring.median_beat import (
    MedianBeat,
    is_clean,
    own_time,
    qrs_height,
    qrs_span,
)
from jaxecg.methods.measuring.montage import Montage
from jaxecg.methods.measuring.parameters import (
    BEAT_SLOTS,
    CLIPPED,
    COPIED,
    DERIVED,
    FLAT,
    INCONSISTENT,
    MISSCALED,
    NOISY,
    OK,
    R_SLOTS,
    UNDERIVABLE,
    MeasureParameters,
)
from jaxecg.slots import to_samples

#: A lead that shows fewer than this share of the dominant beats is flat for most of the time.
_LEAST_SHOWN = 0.3
#: A lead that is left out is called flat if it is below this share of the others' median height.
_FLAT_HEIGHT = 0.02
#: A lead of a long record is clipped if it is in this share of the strips.
_CLIPPED_STRIPS = 0.3
#: Among at least so many other leads of its kind, none is this many times the largest of them, or
#: the smallest.
_FEWEST_PEERS, _MOST_OVER_PEERS, _LEAST_UNDER_PEERS = 3, 4.5, 0.1
#: With an arm's electrode on the right leg, I, II or III lies between the legs, and has less than
#: this share of the largest limb lead.
_BIPOLAR, _LEAST_BIPOLAR = 3, 0.06
#: P and T are sampled at this distance.
_SLOW_WAVE_STEP_S = 0.022
#: A pacing spike may be this many times as high as any QRS.
_SPIKE_ALLOWANCE = 5
#: Two leads are one if their complexes differ by less than this share of their size.
_COPY_DIFFERENCE = 0.002


class LeadStatuses(NamedTuple):
    #: Each lead's place in LEAD_STATUSES.
    status: Int[Array, " reported"]
    #: The limb leads that are used obey Einthoven's law.
    limbs_agree: Bool[Array, ""]
    #: Their faults are few and mild enough for an acceptable ECG.
    are_fit: Bool[Array, ""]


def lead_statuses(
    beat: MedianBeat,
    x: Float[Array, "reported n"],
    in_millivolts: Bool[Array, " stored"],
    montage: Montage,
    params: MeasureParameters,
) -> LeadStatuses:
    """The status of each reported lead. `x` has the reported leads of `beat`."""
    is_dead, is_flat, is_noisy = map(montage.from_any, _dead_flat_and_noisy(beat, params))
    is_clipped = montage.from_any(beat.clipped > _CLIPPED_STRIPS)
    is_ecg = montage.is_stored & ~is_flat & ~is_noisy
    is_misscaled = _misscaled(beat, x, is_ecg, ~montage.from_any(~in_millivolts), montage, params)
    is_compared = is_ecg & ~is_clipped & ~is_misscaled

    qrs = x[:, qrs_span(x.shape[1] // BEAT_SLOTS)]
    compared_limbs = montage.limbs(is_compared)
    is_blamed, mismatch, is_misnamed = agreement(montage.limbs(qrs), compared_limbs)
    limbs_agree = mismatch <= params.limb_mismatch
    is_confirmed = (
        compared_limbs & ~is_blamed & (mismatch < NOISE_SHARE) & (compared_limbs.sum() > 2)
    )
    is_blamed, is_confirmed = montage.of_limbs(is_blamed), montage.of_limbs(is_confirmed)
    # Of two equal leads both are suspect, unless Einthoven's law tells which is the copy.
    is_twin = _are_equal(qrs) & montage.must_differ & is_compared & ~is_blamed
    # Two true limb leads are equal only if a third is dead.
    is_cleared = is_confirmed[:, None] & (~is_confirmed | montage.limbs(is_dead).any())
    is_copied = (is_twin & ~is_cleared).any(axis=1)

    faults = {
        FLAT: is_flat,
        MISSCALED: is_misscaled,
        NOISY: is_noisy,
        CLIPPED: is_clipped,
        COPIED: is_copied,
        INCONSISTENT: is_blamed,
    }
    status = jnp.full(len(x), OK, jnp.int32)
    for fault, holds in reversed(faults.items()):
        status = jnp.where(holds, fault, status)
    is_faulty = ((montage.mixture != 0) & (montage.is_stored & (status != OK))[:, None]).any(axis=0)
    derived = jnp.where(montage.from_any(is_faulty), jnp.int32(UNDERIVABLE), DERIVED)
    is_broken = (
        is_dead | is_misscaled | (is_ecg & is_clipped) | is_copied | (is_blamed & ~is_misnamed)
    )
    # One lead may be lost to artefacts, as human readers allow too.
    are_fit = ~(is_broken & montage.is_stored).any() & ((montage.is_stored & ~is_ecg).sum() < 2)
    return LeadStatuses(jnp.where(montage.is_stored, status, derived), limbs_agree, are_fit)


def _dead_flat_and_noisy(
    beat: MedianBeat, params: MeasureParameters
) -> tuple[Bool[Array, " stored"], ...]:
    """Which stored leads are dead, flat and noisy. A dead lead is flat throughout."""
    height = qrs_height(beat.samples)
    is_shown = (beat.used >= _LEAST_SHOWN * beat.beats) & (beat.used >= jnp.minimum(beat.beats, 2))
    is_sound = is_shown & is_clean(beat, params)
    usual = jnp.where(is_sound.any(), quantile_of_rows(height, is_sound, 0.5), 0)
    is_dead = ~is_sound & (jnp.maximum(height, beat.noise) <= _FLAT_HEIGHT * usual)
    is_flat = is_dead | ~is_shown
    return is_dead, is_flat, ~is_sound & ~is_flat


def _misscaled(
    beat: MedianBeat,
    x: Float[Array, "reported n"],
    is_ecg: Bool[Array, " reported"],
    in_millivolts: Bool[Array, " reported"],
    montage: Montage,
    params: MeasureParameters,
) -> Bool[Array, " reported"]:
    """The leads of a size that no heart gives, in millivolts or beside the other leads."""
    # P and T count too, since the QRS alone may lie across a lead. A few samples of them do.
    per_slot = x.shape[1] // BEAT_SLOTS
    step, r = to_samples(_SLOW_WAVE_STEP_S, per_slot), round(R_SLOTS * per_slot)
    slow = jnp.where(own_time(beat.interval, per_slot)[::step], x[:, ::step], x[:, r, None])
    height = jnp.maximum(qrs_height(x), jnp.ptp(stored(slow), axis=1))
    highest = params.highest_mv * jnp.where(beat.paced > 0, jnp.float32(_SPIKE_ALLOWANCE), 1)
    is_known = is_ecg & in_millivolts
    all_are_high = (is_known.sum() > 2) & (quantile_of_rows(height, is_known, 0.5) > highest / 3)
    is_out = is_known & ((height > highest) | (height <= params.lowest_mv))
    # Half of the leads may be far out, and leave the others as they are.
    all_are_high &= quantile_of_rows(height, is_known, 0) > highest / 15

    others = is_ecg & ~is_out & ~np.eye(len(x), dtype=bool)
    others &= in_millivolts == in_millivolts[:, None]
    alike = others & ((montage.place < LIMBS) == (montage.place < LIMBS)[:, None])
    peers = jnp.where(alike.sum(axis=1, keepdims=True) >= _FEWEST_PEERS, alike, others)
    stands_apart = height > _MOST_OVER_PEERS * jnp.where(peers, height, 0).max(axis=1)
    # A limb lead across the heart's axis is tiny by nature, and Einthoven's law checks its gain.
    least = _LEAST_UNDER_PEERS * jnp.where(peers, height, jnp.inf).min(axis=1)
    stands_apart |= (montage.place >= LIMBS) & (height < least)
    stands_apart &= is_ecg & (peers.sum(axis=1) >= _FEWEST_PEERS)
    limbs = jnp.where(is_ecg & ~is_out & ~stands_apart & (montage.place < LIMBS), height, 0)
    largest = jnp.where(in_millivolts == in_millivolts[:, None], limbs, 0).max(axis=1)
    vanishes = (montage.place < _BIPOLAR) & (height < _LEAST_BIPOLAR * largest)
    return is_out | (is_known & all_are_high) | stands_apart | vanishes


def _are_equal(qrs: Float[Array, "leads m"]) -> Bool[Array, "leads leads"]:
    x = qrs - qrs.mean(axis=1, keepdims=True)
    return jnp.abs(x - x[:, None]).sum(axis=2) < _COPY_DIFFERENCE * jnp.abs(x).sum(axis=1)
