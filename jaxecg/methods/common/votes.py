"""One list of beats from the marks of several leads."""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecg.dsp.peaks import suppress
from jaxecg.dsp.windows import neighbours
from jaxecg.methods.common.marks import EMPTY_LOGIT, Complexes, Marks, to_logit
from jaxecg.methods.common.quality import USABLE, expected_error_rate, grade_slots
from jaxecg.slots import to_samples

#: Candidates of two leads within this distance are the same beat.
_SAME_BEAT_S = 0.12
#: A lead's vote is its logit within these limits. A lead that shows nothing argues against a beat
#: less than one that shows it argues for it.
_LOWEST_VOTE, _HIGHEST_VOTE = -5.0, 9.0
#: Added to a lead's error rate, so that the weight of a perfect lead stays finite.
_LEAST_ERROR_RATE = 0.03
#: R is only taken from a lead with more than this share of the best lead's weight.
_RELIABLE_SHARE = 0.1
#: Between two proposals with the same vote, the proposing lead's own logit decides.
_TIE_BREAK = 0.01
#: Added to the error rate of the vote, which is not calibrated as a single lead's is.
_VOTE_PENALTY = 0.1


class Election(NamedTuple):
    """The parameters of the leads' vote.

    A method's parameters of these names hold for the vote of its leads too.
    """

    refractory_s: float = 0.2
    #: The probability above which a candidate is a beat.
    threshold: float = 0.5


def detect_across_leads(leads: Marks, per_slot: int, election: Election) -> Marks:
    """The beats that the leads vote for. Each field of `leads` is (leads, slots).

    In each slot the lead with the best candidate proposes it, and all leads vote. A lead's weight
    falls with its error rate, so one that is noisy, flat or missing has no say.
    """
    weight = 1 / (leads.error_rate + _LEAST_ERROR_RATE) ** 2
    proposer = jnp.argmax(jax.nn.sigmoid(leads.logit) * jnp.sqrt(weight), axis=0)[None]
    proposed = jnp.take_along_axis(leads.position, proposer, axis=0)[0]
    proposed_logit = jnp.take_along_axis(leads.logit, proposer, axis=0)[0]

    reach = to_samples(_SAME_BEAT_S, per_slot)
    support, seen_at, complexes = jax.vmap(lambda lead: _support(lead, proposed, reach))(leads)
    vote = (weight * support.clip(_LOWEST_VOTE, _HIGHEST_VOTE)).sum(axis=0) / weight.sum(axis=0)

    # The mean of the reliable leads, whatever their order. `steady` moves it to one lead's peak.
    reliable = (support > 0) & (weight > _RELIABLE_SHARE * weight.max(axis=0))
    total, count = (
        x.sum(axis=0, dtype=jnp.int32) for x in (reliable * (seen_at - proposed), reliable)
    )
    position = proposed + total // jnp.maximum(count, 1)

    elected = (vote > to_logit(election.threshold)) & (proposed_logit > _LOWEST_VOTE)
    refractory = to_samples(election.refractory_s, per_slot)
    beat = suppress(elected, vote + _TIE_BREAK * proposed_logit, position, refractory, 3)
    error_rate = jnp.minimum(
        leads.error_rate.min(axis=0),
        expected_error_rate(jnp.where(beat, vote, EMPTY_LOGIT)) + _VOTE_PENALTY,
    )
    best_grade = leads.grade.max(axis=0)
    is_usable_alone = best_grade == USABLE
    grade = grade_slots(beat, jnp.where(is_usable_alone, error_rate, 1))
    complexes = complexes._replace(
        shift=complexes.shift + (seen_at - position), sign=complexes.sign * reliable
    )
    grade = jnp.where(is_usable_alone, grade, best_grade)
    return Marks(beat, position, vote, error_rate, grade, complexes)


def _support(
    lead: Marks, proposed: Int[Array, " slots"], reach: int
) -> tuple[Float[Array, " slots"], Int[Array, " slots"], Complexes]:
    """One lead's highest logit within `reach` of each proposal, its position and its complex."""
    options = [
        (jnp.where(jnp.abs(at - proposed) <= reach, logit, EMPTY_LOGIT), at, Complexes(*complexes))
        for logit, at, *complexes in zip(
            neighbours(lead.logit, -1, 1, EMPTY_LOGIT),
            *(neighbours(x, -1, 1) for x in (lead.position, *lead.complexes)),
            strict=True,
        )
    ]
    return reduce(lambda a, b: jax.tree.map(partial(jnp.where, b[0] > a[0]), b, a), options)
