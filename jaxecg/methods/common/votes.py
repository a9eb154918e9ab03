"""One list of beats from the marks of several leads."""

from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecg.dsp.peaks import suppress
from jaxecg.dsp.windows import neighbours
from jaxecg.methods.common.quality import NO_EVIDENCE, doubt_of, usable_slots
from jaxecg.methods.common.tile import Marks
from jaxecg.slots import to_samples

_SAME_BEAT_S = 0.12
_REFRACTORY_S = 0.2
# A lead that shows nothing argues against a beat less than one that shows it argues for it.
_LEAST_EVIDENCE, _MOST_EVIDENCE = -5.0, 9.0


def detect_across_leads(leads: Marks, per_slot: int) -> Marks:
    """Each field of `leads` is (leads, slots).

    The leads vote on the best candidate of each slot, each with a weight that falls with its
    doubt, so a lead that is noisy, flat or missing has no say.
    """
    weight = 1 / (leads.doubt + 0.03) ** 2
    best = jnp.argmax(jax.nn.sigmoid(leads.evidence) * jnp.sqrt(weight), axis=0)[None]
    proposed = jnp.take_along_axis(leads.position, best, axis=0)[0]
    own = jnp.take_along_axis(leads.evidence, best, axis=0)[0]
    reach = to_samples(_SAME_BEAT_S, per_slot)
    support, where = jax.vmap(lambda e, at: _support(e, at, proposed, reach))(
        leads.evidence, leads.position
    )
    vote = (weight * support.clip(_LEAST_EVIDENCE, _MOST_EVIDENCE)).sum(axis=0) / weight.sum(axis=0)
    # R comes from the first sound lead, since a change of lead would show as jitter in RR.
    sound = (support > 0) & (weight > 0.1 * weight.max(axis=0))
    first = jnp.take_along_axis(where, jnp.argmax(sound, axis=0)[None], axis=0)[0]
    position = jnp.where(sound.any(axis=0), first, proposed)
    refractory = to_samples(_REFRACTORY_S, per_slot)
    beat = suppress(
        (vote > 0) & (own > _LEAST_EVIDENCE), vote + 0.01 * own, position, refractory, 3
    )
    doubt = jnp.minimum(leads.doubt.min(axis=0), doubt_of(jnp.where(beat, vote, NO_EVIDENCE)) + 0.1)
    return Marks(beat, position, vote, doubt, usable_slots(beat, doubt, leads.usable.any(axis=0)))


def _support(
    evidence: Float[Array, " slots"],
    position: Int[Array, " slots"],
    proposed: Int[Array, " slots"],
    reach: int,
) -> tuple[Float[Array, " slots"], Int[Array, " slots"]]:
    """One lead's best evidence within `reach` of each proposal, and its position."""
    options = [
        (jnp.where(jnp.abs(at - proposed) <= reach, value, NO_EVIDENCE), at)
        for value, at in zip(
            neighbours(evidence, -1, 1, NO_EVIDENCE), neighbours(position, -1, 1), strict=True
        )
    ]
    return reduce(
        lambda a, b: (jnp.maximum(a[0], b[0]), jnp.where(b[0] > a[0], b[1], a[1])), options
    )
