"""Where the ventricles fibrillate or stand still, from all leads and the detector's findings."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.windows import window_max, window_sum
from jaxecg.methods.arrests.network import (
    BEATING,
    FIBRILLATING,
    STATES,
    STILL,
    TACHYCARDIA,
    UNREADABLE,
    LeadView,
    state_logits,
)
from jaxecg.methods.arrests.parameters import ArrestParameters
from jaxecg.methods.common.layers import Weights
from jaxecg.slots import SLOT_S

Mask = Bool[Array, " slots"]
PerSlot = Float[Array, " slots"]
Chances = Float[Array, "states leads slots"]

#: A slot is judged if one within so many slots is suspect.
SUSPECT_REACH = 12
#: Two doubtful beats make their stretch suspect if they are at most so many slots apart.
DOUBTS_APART = 16
#: A complex with its T wave reaches so many slots before and after its own.
_BEFORE_A_BEAT, _AFTER_A_BEAT = 3, 4
_TO_A_BEAT = _AFTER_A_BEAT + 1
#: The probability of fibrillation or tachycardia is a mean over so many slots on either side.
_WAVES_REACH = 6
#: From this probability on, the network overrules the detector about a beat.
_SURE = 0.9
#: A standstill lasts at least so many slots, between the T of one beat and the next beat.
_SHORTEST_STILL = 4
#: Together the leads count as at least this readable, so that a trace of doubt decides nothing.
_LEAST_READABLE = 0.8


class Detected(NamedTuple):
    """What the detector made of each slot."""

    usable: Bool[Array, "*rows slots"]
    has_beat: Bool[Array, "*rows slots"]
    #: Its beat's confidence is below `sure_beat`, or its detector gives none.
    is_doubtful: Bool[Array, "*rows slots"]


class Arrests(NamedTuple):
    """The slots of ventricular fibrillation and of standstill.

    No beat lies in either. Both count as usable.
    """

    fibrillating: Bool[Array, "*rows slots"]
    still: Bool[Array, "*rows slots"]
    usable: Bool[Array, "*rows slots"]


def in_slots(seconds: float) -> int:
    return round(seconds / SLOT_S)


def _widened(mask: Mask, before: int, after: int) -> Mask:
    return window_max(mask, -after, before, False)


def _lasting(mask: Mask, slots: int) -> Mask:
    """The runs of the mask that have at least so many slots."""
    return _widened(~window_max(~mask, 0, slots - 1, True), 0, slots - 1)


def _count(mask: Mask, first: int, last: int) -> PerSlot:
    return window_sum(mask.astype(jnp.float32), first, last)


def is_suspect(detected: Detected, recorded: Mask, params: ArrestParameters) -> Mask:
    usable, has_beat, is_doubtful = detected
    is_fast = has_beat & (_count(has_beat, 0, in_slots(3 * params.fast_rr_s)) > 3)
    has_doubts = is_doubtful & (_count(is_doubtful, 0, DOUBTS_APART) > 1)
    is_long = _lasting(recorded & ~has_beat, in_slots(params.long_rr_s))
    suspect = (recorded & ~usable) | is_fast | has_doubts | is_long
    return _widened(suspect, SUSPECT_REACH, SUSPECT_REACH)


def _state_chances(leads: LeadView, heights: Float[Array, " leads"], weights: Weights) -> Chances:
    logits = jax.vmap(partial(state_logits, weights))(leads, heights)
    # A lead that holds one value says nothing, whatever the network makes of it.
    is_silent, state = (leads.swing == 0) | ~leads.recorded, np.array(STATES)[:, None, None]
    chances = jax.nn.softmax(jnp.moveaxis(logits, -1, 0), axis=0)
    # Nor does a quiet one whose complexes have no known size.
    unsure = chances[STILL] * ~(heights > 0)[:, None]
    chances += unsure * ((state == UNREADABLE).astype("f") - (state == STILL))
    return jnp.where(is_silent, state == UNREADABLE, chances)


def _mean_chance(chances: Chances, state: int, recorded: Mask) -> PerSlot:
    """A state's mean probability over the readable leads, so beats in one outweigh waves."""
    readable = jnp.maximum((1 - chances[UNREADABLE]).sum(axis=0), _LEAST_READABLE)
    total = window_sum(chances[state].sum(axis=0) / readable, -_WAVES_REACH, _WAVES_REACH)
    return recorded * total / jnp.maximum(_count(recorded, -_WAVES_REACH, _WAVES_REACH), 1)


def _between(mask: Mask, reach: int) -> Mask:
    return _widened(mask, 0, reach) & _widened(mask, reach, 0)


def _fibrillating(chance: PerSlot, params: ArrestParameters) -> Mask:
    """The slots in which the ventricles fibrillate.

    A burst of artefacts can look much alike, so a short fibrillation must be clear.
    """
    likely, brief = chance > params.vf_threshold, in_slots(params.brief_vf_s)
    near_a_clear_slot = _widened(chance > params.clear_vf, brief, brief)
    short = _lasting(likely & near_a_clear_slot, in_slots(params.shortest_vf_s))
    return short | _lasting(likely, brief)


def find_arrests(
    leads: LeadView,
    heights: Float[Array, " leads"],
    detected: Detected,
    params: ArrestParameters,
    weights: Weights,
) -> Arrests:
    """Finds fibrillation and standstill in one tile.

    `heights` are those of the record's complexes; NaN if it has none, and then no standstill.
    """
    chances, recorded = _state_chances(leads, heights, weights), leads.recorded.any(axis=0)
    suspect, is_live = is_suspect(detected, recorded, params), (leads.swing > 0).any(axis=0)
    fibrillating = _fibrillating(suspect * _mean_chance(chances, FIBRILLATING, recorded), params)

    # If any lead shows the ventricles at work, they do not stand still.
    at_work = (chances[BEATING] + chances[TACHYCARDIA] + chances[FIBRILLATING]).max(axis=0)
    stillness = chances[STILL].max(axis=0) * (1 - at_work)
    # The network tells a quiet lead from a dead one less surely than it sees beats.
    goes_on = (_mean_chance(chances, STILL, recorded) > 0.5) & (at_work < 1 - _SURE) & is_live
    is_sure_beat = detected.has_beat & detected.usable & ~detected.is_doubtful & (stillness < _SURE)
    still = ((stillness > params.still_threshold) | goes_on) & ~_widened(is_sure_beat, 1, 2)
    still = _lasting(suspect & ~fibrillating & still, _SHORTEST_STILL)
    has_beat = detected.has_beat & ~fibrillating & ~still

    # A standstill reaches to the beats on either side, to fibrillation, and to the record's ends.
    regained = _between(has_beat | fibrillating | still | ~recorded, _TO_A_BEAT)
    regained &= _widened(still, _TO_A_BEAT, _TO_A_BEAT) & is_live
    # The detector doubts the wide beats of a tachycardia, though it has marked them all.
    regained |= (_mean_chance(chances, TACHYCARDIA, recorded) > 0.5) & _between(has_beat, 2)

    # Where a long interval is no standstill, beats were missed.
    is_long = _lasting(recorded & ~has_beat, in_slots(params.long_rr_s))
    is_busy = window_max(stillness, -2, 2, 0) < params.doubtful_pause
    is_lost = (
        is_long & ~_widened(has_beat, _BEFORE_A_BEAT, _AFTER_A_BEAT) & (is_busy | (at_work > _SURE))
    )
    usable = ((detected.usable | regained) & ~is_lost) | fibrillating | still
    return Arrests(fibrillating, still, usable & recorded)
