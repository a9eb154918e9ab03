"""The layers of the wide network in which a doubtful candidate meets its neighbours.

Each layer sees which neighbours the layer before took for beats. So a row of faint complexes can be
accepted together, and a bump between two beats in step can be refused. All of this works on a list
of k doubtful candidates in the order of time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.windows import neighbours
from jaxecg.methods.common.layers import Weights, dense, relu

LAYERS = ("wide_context0", "wide_context1", "wide_context2")
#: A candidate's neighbours are those of this many slots on either side: 2.8 s.
REACH = 16
#: It learns the new scores of this many doubtful candidates on either side.
_HEARD = 6
#: So this many candidates at each end of a list get no valid score.
OVERLAP = _HEARD * (len(LAYERS) - 1)
#: Added to counts of neighbours, so that logarithms and means exist where there is none.
PSEUDO_COUNT = 0.1
#: From a candidate's slot to each neighbour's.
SLOTS_APART = np.arange(-REACH, REACH, dtype=np.int32)

PerNeighbour = Float[Array, "k neighbours"]


class Neighbours(NamedTuple):
    """The candidates of the slots around each of k candidates, its own slot included."""

    #: The candidate's own slot, counted so that those of different tiles are out of reach.
    slot: Int[Array, " k"]
    #: The probability that a neighbour is a beat, by the narrow network.
    chance: PerNeighbour
    #: Its likeness to the candidate in shape and size, from 0 to 2.
    twin: PerNeighbour
    #: How much later it lies in its slot than the candidate in its own, from -2 to 2.
    lag: PerNeighbour
    #: The log ratio of its size to the candidate's.
    log_ratio: PerNeighbour


def traits_of(around: Neighbours) -> Float[Array, "k traits neighbours"]:
    """What is summed over the neighbouring beats. The first sum is their number."""
    close = around.twin**2
    share_of_twins = close / stored(close.sum(axis=1, keepdims=True) + PSEUDO_COUNT)
    traits = jnp.ones_like(close), around.twin, around.log_ratio, jnp.abs(around.log_ratio)
    off_diagonal = [x * (SLOTS_APART != 0) for x in (*traits, 8 * share_of_twins)]
    return stored(jnp.concatenate(off_diagonal, axis=1)).reshape(len(close), len(off_diagonal), -1)


def layer_inputs(
    state: Float[Array, "k channels"],
    chance: PerNeighbour,
    lag: PerNeighbour,
    traits: Float[Array, "k traits neighbours"],
) -> Float[Array, "k inputs"]:
    sums = stored((chance[:, None] * traits).sum(axis=2))
    means = sums / (sums[:, :1] + PSEUDO_COUNT)
    return stored(jnp.concatenate([state, 2 * chance, 2 * chance * lag, sums / 4, means], axis=1))


def _with_new_scores(around: Neighbours, logit: Float[Array, " k"]) -> PerNeighbour:
    """`around.chance`, in which the nearest candidates of the list have these logits."""
    slots = neighbours(around.slot, -_HEARD, _HEARD, -REACH - 1)
    chance = around.chance
    for slot, new in zip(slots, neighbours(jax.nn.sigmoid(logit), -_HEARD, _HEARD), strict=True):
        chance = jnp.where((slot - around.slot)[:, None] == SLOTS_APART, new[:, None], chance)
    return stored(chance)


def in_context(
    weights: Weights, state: Float[Array, "k channels"], around: Neighbours
) -> tuple[Float[Array, "k channels"], Float[Array, "layers k"]]:
    """The context layers: the state after the last, and the log-odds of a beat after each."""
    traits = traits_of(around)

    def layer(
        carry: tuple[Array, Array], layer_weights: Weights
    ) -> tuple[tuple[Array, Array], Array]:
        state, chance = carry
        state += relu(
            dense(layer_weights, "layer", layer_inputs(state, chance, around.lag, traits))
        )
        state = stored(state)
        logit = stored((state * weights["wide_beat.w"].T).sum(axis=1) + weights["wide_beat.b"])
        return (state, _with_new_scores(around, logit)), logit

    # As a scan, the layers are compiled only once.
    stacked = {f"layer.{x}": jnp.stack([weights[f"{name}.{x}"] for name in LAYERS]) for x in "wb"}
    (state, _), logits = jax.lax.scan(layer, (state, around.chance), stacked)
    return state, logits
