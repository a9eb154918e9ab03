"""What the networks should say of each candidate of an excerpt."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecg.methods.fusion.candidates import DECIMATED_SLOT, Candidates
from jaxecg.slots import MARGIN, SLOT_S
from training.beat_excerpts import FS, Excerpt

#: A candidate within this distance of a label can be its beat.
_MATCH_S = 0.13
#: Another candidate within this distance counts less, since scoring would accept it too.
_BESIDE_S, _BESIDE_WEIGHT = 0.15, 0.2
#: So does a complex that the record's end cuts in two, which may be found or not.
_CUT_S, _CUT_WEIGHT = 0.03, 0.3
#: An adult's QRS reaches this far from its label, and the narrowest one this far.
_QRS_REACH_S, _LEAST_QRS_REACH_S = 0.06, 0.02
_DECIMATED_HZ = DECIMATED_SLOT / SLOT_S
ADULT_QRS_REACH = _QRS_REACH_S * _DECIMATED_HZ

PerSlot = Float[np.ndarray, " slots"]


class Targets(NamedTuple):
    """What the networks should say of each candidate. Distances are in samples at 90 Hz."""

    is_beat: PerSlot
    too_fast: PerSlot
    #: In the losses on those two.
    weight: PerSlot
    #: From the candidate to the nearest label.
    offset: PerSlot
    #: How far from that label a mark is still on the QRS.
    qrs_reach: PerSlot
    #: In the loss on finding the QRS, and in that on finding its very peak.
    place_weight: PerSlot
    timing_weight: PerSlot


def targets_of(excerpt: Excerpt, candidates: Candidates) -> Targets:
    """The targets of an excerpt's candidates.

    Of the eligible candidates at a label, the nearest and the largest are beats.
    """
    n = len(excerpt.signal)
    time = candidates.position / _DECIMATED_HZ - MARGIN * SLOT_S
    weight = (candidates.eligible & excerpt.known[(time * FS).astype(int).clip(0, n - 1)]) * 1.0
    weight *= excerpt.weight
    weight[(time < _CUT_S) | (time > n / FS - _CUT_S)] *= _CUT_WEIGHT
    is_beat, offset, at_a_label = np.zeros((3, len(time)))
    if len(excerpt.beats):
        distance = np.where(candidates.eligible, np.abs(time - excerpt.beats[:, None]), np.inf)
        matched = distance.min(axis=1) <= _MATCH_S
        # Labels sit on the spike of a paced beat, or on another lead's peak.
        largest = np.where(distance <= _MATCH_S, candidates.log_size, -np.inf).argmax(axis=1)
        is_beat[distance.argmin(axis=1)[matched]] = is_beat[largest[matched]] = 1
        weight[(distance.min(axis=0) < _BESIDE_S) & (is_beat == 0)] *= _BESIDE_WEIGHT
        at_a_label = 1.0 * (distance.min(axis=0) <= _MATCH_S)
        offset = (excerpt.beats[distance.argmin(axis=0)] - time) * _DECIMATED_HZ * at_a_label
    reach = max(_QRS_REACH_S / excerpt.speed, _LEAST_QRS_REACH_S) * _DECIMATED_HZ
    targets = Targets(
        is_beat=is_beat,
        too_fast=np.full(len(time), excerpt.too_fast),
        weight=weight,
        offset=offset,
        qrs_reach=np.full(len(time), reach),
        place_weight=at_a_label * weight,
        timing_weight=is_beat * weight * excerpt.timing_weight,
    )
    return Targets(*(column.astype(np.float32) for column in targets))
