"""Marking beats of one shape at the same point of the complex.

The networks judge each beat alone, so where R and S are of a size their marks jump between the two.
Here the neighbours of like shape are laid over a beat, and each votes with its own mark. The beat
goes to where most votes lie. A second deflection that has votes is reported as its rival, and
`analysis.steady` settles between the two for the whole record.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.peaks import parabola_top
from jaxecg.methods.common.complexes import (
    QRS_REACH,
    BeatList,
    PerBeat,
    inner,
    overlay,
    peak_along_steps,
    resemblance,
    with_neighbours,
)
from jaxecg.methods.common.decimation import DECIMATED_SLOT
from jaxecg.methods.common.marks import Complexes
from jaxecg.methods.fusion.parameters import FusionParameters

#: Votes within this many steps of 11 ms are for the same deflection.
_SAME_DEFLECTION = 1.5
#: What a beat's second deflection counts for, against its mark.
_SECOND_VOTE = 0.5
#: A rival needs this share of the winner's votes.
_LEAST_SUPPORT = 0.15


class Votes(NamedTuple):
    #: In steps from the beat's centre.
    place: Float[Array, "group k"]
    sign: Float[Array, "group k"]
    weight: Float[Array, "group k"]


def align(params: FusionParameters, beats: BeatList) -> Complexes:
    found, step = overlay(beats), beats.per_slot / DECIMATED_SLOT
    centre, sign = beats.centre_in_samples, _direction(found.outline)
    _, peak = peak_along_steps(found.outline[QRS_REACH - 1 : QRS_REACH + 4] * sign)
    # A very narrow complex may leave no peak at 90 Hz. The review saw it in the original samples.
    mark = jnp.where(jnp.abs(peak) < 1.5, peak, -centre / step)
    second, second_sign, ratio = _second_deflection(found.outline, sign)
    second_weight = jnp.float32(_SECOND_VOTE) * (ratio > params.rival_height)
    marks, seconds, signs, second_signs, second_weights = with_neighbours(
        mark, second, sign, second_sign, second_weight
    )
    first = Votes(marks + found.lag, signs, found.likeness)
    other = Votes(seconds + found.lag, second_signs, second_weights * found.likeness)
    best, most = _best_supported(first)

    # Each beat now gives the winner whichever of its deflections is there, and the rival the other.
    is_there = jnp.abs(first.place - best) < _SAME_DEFLECTION
    winner, winner_sign = _mean_around(best, _either(is_there, first, other))
    rest = _either(is_there, other, first)
    rest = rest._replace(weight=rest.weight * (jnp.abs(rest.place - winner) > _SAME_DEFLECTION))
    best, next_most = _best_supported(rest)
    rival, rival_sign = _mean_around(best, rest)
    has_rival = next_most > _LEAST_SUPPORT * most
    return Complexes(
        inner(centre) + winner * step,
        winner_sign,
        jnp.where(has_rival, (rival - winner) * step, 0),
        jnp.where(has_rival, rival_sign, 0),
        *resemblance(found),
    )


def _direction(outline: Float[Array, "steps k"]) -> PerBeat:
    """1 where the mark is on a peak, and -1 in a trough."""
    middle = len(outline) // 2
    bulge = 2 * outline[middle] - outline[middle - 2] - outline[middle + 2]
    return jnp.where(bulge >= 0, jnp.float32(1), -1)


def _either(condition: Bool[Array, "group k"], one: Votes, other: Votes) -> Votes:
    return jax.tree.map(partial(jnp.where, condition), one, other)


def _agreement(place: Array, other: Array) -> Array:
    return jnp.maximum(1 - (place - other) ** 2 / _SAME_DEFLECTION**2, 0)


def _best_supported(votes: Votes) -> tuple[PerBeat, PerBeat]:
    """The place of the vote with which the most agree, and their weight."""
    support = sum(
        weight * _agreement(votes.place, place)
        for place, weight in zip(votes.place, votes.weight, strict=True)
    )
    support *= (votes.weight > 0) & (jnp.abs(votes.place) < QRS_REACH + 1)
    most = support.max(axis=0)
    return jnp.where(support == most, votes.place, jnp.inf).min(axis=0), most


def _mean_around(best: PerBeat, votes: Votes) -> tuple[PerBeat, PerBeat]:
    """The mean place of the votes that agree with `best`, and their sign."""
    weight = votes.weight * _agreement(votes.place, best)
    place = (weight * votes.place).sum(axis=0) / (weight.sum(axis=0) + 1e-12)
    return place, jnp.where((weight * votes.sign).sum(axis=0) >= 0, jnp.float32(1), -1)


def _second_deflection(
    outline: Float[Array, "steps k"], sign: PerBeat
) -> tuple[PerBeat, PerBeat, PerBeat]:
    """The tallest peak or trough beside the mark: its place, sign, and height over the mark's."""
    before, at, after = outline[:-2], outline[1:-1], outline[2:]
    steps = np.arange(-QRS_REACH, QRS_REACH + 1, dtype=np.float32)[:, None]
    signs = jnp.where(at >= 0, jnp.float32(1), -1)
    height, fraction = parabola_top(signs * before, signs * at, signs * after)
    is_extreme = (signs * (at - before) > 0) & (signs * (at - after) >= 0)
    height = jnp.where(is_extreme & (np.abs(steps) > 1), height, 0)
    tallest = height.max(axis=0)
    is_tallest = height == tallest
    own = (sign * at[QRS_REACH - 1 : QRS_REACH + 2]).max(axis=0)
    return (
        jnp.where(is_tallest, steps + fraction, -QRS_REACH).max(axis=0),
        jnp.where(is_tallest, signs, -1).max(axis=0),
        tallest / jnp.maximum(own, 1e-30),
    )
