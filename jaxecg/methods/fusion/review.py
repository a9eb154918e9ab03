"""The second network of `fusion`: a closer look at the few doubtful candidates, in rounds.

Each round sees what the round before made of the neighbours. So a few beats that have become likely
vouch for the next ones, and a rhythm is found in which no complex was sure alone.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.peaks import row_peaks
from jaxecg.dsp.sparse import Rows, any_in_batch, update_chosen
from jaxecg.methods.common.layers import Weights, dense, relu
from jaxecg.methods.common.pooling import group_sum, to_slots
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.methods.fusion.review_features import ScoredTile, review_features
from jaxecg.methods.fusion.scorer import LOGIT, to_logit

#: Each of the review's weights has two versions: for the first round, and for the later ones.
LAYERS = ("review_in", "review_hidden", "review_out")
#: Each round reaches 2.8 s farther. More would look beyond a tile's halo.
_ROUNDS = 3
#: Steps of a round if every candidate were in doubt. About one in a hundred is.
_MOST_STEPS = 112
#: A step takes this share of the slots of a single short record, which is nearly always enough.
_USUAL_SHARE = 1 / 8
#: The places from which the review chooses R's, in samples at 90 Hz from the candidate: ±0.13 s.
PLACES = np.arange(-12, 12.5, 0.5, dtype=np.float32)
#: R's place is the mean over those within this distance of the likeliest.
_PLACE_REACH = 1

#: The number of a round, the prediction so far, and the candidates that are still in doubt.
_State = tuple[Int[Array, ""], Rows, Bool[Array, " slots"]]


class Opinion(NamedTuple):
    """The review's outputs, all logits."""

    is_beat: Float[Array, " k"]
    too_fast: Float[Array, " k"]
    #: For each of PLACES, that R is there.
    place: Float[Array, "k places"]


def review_network(weights: Weights, inputs: Float[Array, "k inputs"]) -> Opinion:
    hidden = relu(dense(weights, "review_in", inputs))
    outputs = dense(weights, "review_out", relu(dense(weights, "review_hidden", hidden)))
    return Opinion(outputs[:, 0], outputs[:, 1], outputs[:, 2:])


def _likeliest_place(logit: Float[Array, "k places"]) -> Float[Array, " k"]:
    """A mean over all places would lie between R and S, or between R and T."""
    top, column = row_peaks(logit)
    is_near = jnp.abs(PLACES - jnp.asarray(PLACES)[column, None]) <= _PLACE_REACH
    weight = is_near * jnp.exp(logit - top[:, None])
    return (weight * PLACES).sum(axis=1) / weight.sum(axis=1)


def _opinions(
    versions: list[Weights],
    is_later: Bool[Array, ""],
    tiles: ScoredTile,
    tile: Int[Array, " k"],
    slot: Int[Array, " k"],
) -> Rows:
    """New predictions for the given candidates, with the rows of the scorer's."""
    # A choice between the weights themselves would copy them.
    first, later = (partial(review_network, own) for own in versions)
    opinion = lax.cond(is_later, later, first, review_features(tiles, tile, slot).matrix())
    return [opinion.is_beat, _likeliest_place(opinion.place), opinion.too_fast]


def review(
    weights: Weights,
    scored: ScoredTile,
    prediction: Rows,
    doubtful: Bool[Array, " slots"],
    params: FusionParameters,
    rounds: int = _ROUNDS,
) -> Rows:
    """The scorer's prediction, with that of the doubtful candidates replaced."""
    versions = [
        {name: x[k] for name, x in weights.items() if name.startswith(LAYERS)} for k in (0, 1)
    ]

    def one_round(state: _State) -> _State:
        number, prediction, doubtful = state
        tile = scored.with_logit(prediction[LOGIT])
        revised = update_chosen(
            _opinions,
            doubtful,
            prediction,
            tile,
            shared=(versions, number > 0),
            most_steps=_MOST_STEPS,
            usual_share=_USUAL_SHARE,
        )
        change = stored(jnp.abs(jax.nn.sigmoid(revised[LOGIT]) - jax.nn.sigmoid(prediction[LOGIT])))
        doubtful &= jnp.abs(revised[LOGIT]) < to_logit(params.settled)
        doubtful &= to_slots(group_sum(change, 1)) - change > params.news
        return number + 1, revised, doubtful

    def goes_on(state: _State) -> Bool[Array, ""]:
        return (state[0] < rounds) & any_in_batch(state[2])

    start: _State = jnp.int32(0), list(prediction), doubtful
    return lax.while_loop(goes_on, one_round, start)[1]
