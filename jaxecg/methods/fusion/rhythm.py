"""Where a candidate stands among the beats around it: the review's features of rhythm.

Times are in samples at 90 Hz. The constants are part of what the weights learnt.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxecg.methods.common.decimation import DECIMATED_SLOT

#: Slots on either side that count: 2.8 s.
REACH = 16
#: A logit is divided by this on its way into the network.
LOGIT_UNIT = 4

#: The interval to a beat that is not within reach.
_OUT_OF_REACH = float(REACH * DECIMATED_SLOT)
#: Intervals enter as the logarithm of their ratio to this one: 0.53 s.
_REFERENCE_RR = 48
#: Similarity falls from 1 to 0 at this slope in the log ratio of sizes: to 0 at 1.5 times.
_SIMILARITY_SLOPE = 2.5
#: Added to counts of neighbours, so that logarithms and means exist where there is none.
PSEUDO_COUNT = 0.1
#: The closeness of a beat stops growing here, at 0.12 s.
_CLOSEST = 3

Feature = Float[Array, " k"]
PerNeighbour = Float[Array, "neighbours k"]


class Neighbours(NamedTuple):
    """The candidates of the slots around each of k candidates, its own slot included."""

    #: How much later than the candidate.
    lag: PerNeighbour
    #: The scorer's, or that of the last round of review.
    logit: PerNeighbour
    #: The log ratio of its size to the candidate's.
    log_ratio: PerNeighbour
    #: 1 if it points the same way as the candidate, and -1 if not.
    same_sign: PerNeighbour
    #: Its slot holds signal that is not flat.
    present: Bool[Array, "neighbours k"]


class NearestBeats(NamedTuple):
    """On one side of each candidate, the two nearest neighbours that are taken for beats."""

    #: The intervals from the candidate to them.
    first: Feature
    second: Feature
    #: Those of the first; 0 without one.
    logit: Feature
    log_ratio: Feature

    @property
    def rr(self) -> Feature:
        return jnp.where(self.second < _OUT_OF_REACH, self.second - self.first, _OUT_OF_REACH)


class RhythmFeatures(NamedTuple):
    """In the order of the network's inputs, each scaled to about unit size."""

    #: The logarithm of the number of beats that are expected among the neighbours.
    log_beats: Feature
    #: The logarithm of the number of neighbours with the candidate's sign and about its size.
    log_similar: Feature
    #: The share of those that are beats.
    similar_are_beats: Feature
    #: How many neighbours are more than about a third of its size; many in noise.
    clutter: Feature
    #: Means over the neighbouring beats: of the probability that one is none, of its log ratio of
    #: size, of that ratio's magnitude, and of whether it has the candidate's sign.
    beats_uncertainty: Feature
    beats_log_ratio: Feature
    beats_size_difference: Feature
    beats_same_sign: Feature
    #: The RR intervals that would arise: from the last beat and to the next one if the candidate
    #: is a beat, and between those two if it is none.
    log_rr_before: Feature
    log_rr_after: Feature
    log_rr_without: Feature
    #: The RR intervals that are known: before the last beat, after the next one, and the mean.
    log_previous_rr: Feature
    log_next_rr: Feature
    log_mean_rr: Feature
    last_beat_logit: Feature
    last_beat_log_ratio: Feature
    next_beat_logit: Feature
    next_beat_log_ratio: Feature
    #: Large where the candidate could be the last beat's T wave, or the next beat's P wave.
    closeness_before: Feature
    closeness_after: Feature
    #: How far each of the three intervals that would arise is from each of the three known ones.
    rr_mismatches: tuple[Feature, ...]
    #: How far the candidate is from the middle between the last beat and the next.
    asymmetry: Feature


def others(neighbours: Neighbours) -> Bool[Array, "neighbours k"]:
    """Without the candidate itself, and within the same distance on both sides."""
    return (neighbours.lag != 0) & (jnp.abs(neighbours.lag) < _OUT_OF_REACH - DECIMATED_SLOT)


def nearest_beats(neighbours: Neighbours, direction: int) -> NearestBeats:
    """`direction` is -1 for the beats before the candidate, and 1 for those after it."""
    interval = direction * neighbours.lag
    is_beat = (neighbours.logit > 0) & others(neighbours)
    interval = jnp.where(is_beat & (interval > 0), interval, _OUT_OF_REACH)
    first = interval.min(axis=0)
    # A candidate within a slot of the first is the same beat.
    beyond = interval > first + DECIMATED_SLOT
    is_first = (interval == first) & (interval < _OUT_OF_REACH)
    return NearestBeats(
        first=first,
        second=jnp.where(beyond, interval, _OUT_OF_REACH).min(axis=0),
        logit=(neighbours.logit / LOGIT_UNIT * is_first).sum(axis=0),
        log_ratio=(neighbours.log_ratio * is_first).sum(axis=0),
    )


def rhythm_features(
    neighbours: Neighbours, before: NearestBeats, after: NearestBeats
) -> RhythmFeatures:
    _, logit, log_ratio, same_sign, _ = neighbours
    other = others(neighbours)
    probability = jax.nn.sigmoid(logit) * other
    similarity = jnp.maximum(1 - _SIMILARITY_SLOPE * jnp.abs(log_ratio), 0)
    similarity = similarity * (same_sign > 0) * other
    beats = probability.sum(axis=0) + PSEUDO_COUNT
    similar = similarity.sum(axis=0) + PSEUDO_COUNT

    def mean_over_beats(x: PerNeighbour) -> Feature:
        return (x * probability).sum(axis=0) / beats

    # The candidate itself counts as half a beat.
    mean_rr = 2 * _OUT_OF_REACH / (beats + 0.5)
    arising = [log_rr(x) for x in (before.first, after.first, before.first + after.first)]
    known = [log_rr(x) for x in (before.rr, after.rr, mean_rr)]
    return RhythmFeatures(
        log_beats=jnp.log(beats),
        log_similar=jnp.log(similar) / 2,
        similar_are_beats=(similarity * probability).sum(axis=0) / similar * 2,
        clutter=(jnp.maximum(log_ratio + 1, 0) * other).sum(axis=0) / REACH,
        beats_uncertainty=mean_over_beats(4 - 4 * probability),
        beats_log_ratio=mean_over_beats(log_ratio),
        beats_size_difference=mean_over_beats(jnp.abs(log_ratio)),
        beats_same_sign=mean_over_beats(same_sign),
        log_rr_before=arising[0],
        log_rr_after=arising[1],
        log_rr_without=arising[2],
        log_previous_rr=known[0],
        log_next_rr=known[1],
        log_mean_rr=known[2],
        last_beat_logit=before.logit,
        last_beat_log_ratio=before.log_ratio,
        next_beat_logit=after.logit,
        next_beat_log_ratio=after.log_ratio,
        closeness_before=_closeness(before.first),
        closeness_after=_closeness(after.first),
        rr_mismatches=tuple(_mismatch(one, rr) for one in arising for rr in known),
        asymmetry=_mismatch(arising[0], arising[1]),
    )


def log_rr(interval: Feature) -> Feature:
    return jnp.log(interval / _REFERENCE_RR)


def _closeness(interval: Feature) -> Feature:
    return jnp.minimum(2 * DECIMATED_SLOT / interval, _CLOSEST)


def _mismatch(one: Feature, other: Feature) -> Feature:
    """0 for equal intervals, up to 2 for those that differ by a factor of e or more."""
    return 2 * jnp.minimum(jnp.abs(one - other), 1)
