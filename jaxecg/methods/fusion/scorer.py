"""The first network of `fusion`: a small perceptron that scores every candidate."""

from functools import reduce
from itertools import accumulate
from operator import and_, or_

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import filter_rows, matmul
from jaxecg.dsp.windows import neighbours
from jaxecg.methods.common.layers import Weights, relu
from jaxecg.methods.fusion.candidates import ScorerFeatures
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import to_samples

# The rows of a prediction, from the scorer or from the review.
#: The log-odds that the candidate is a beat.
LOGIT = 0
#: The distance from the candidate to R, in samples at 90 Hz.
OFFSET = 1
#: The scorer's log-odds that there is a QRS nearby which the candidate has missed: at 90 Hz, the
#: QRS of a small, fast heart is weaker than its T wave.
ASTRAY = 2
#: In its place, the review's log-odds that the heart is too fast for the slots.
SPEEDING = 2

#: The first layer saturates here, so that an artefact cannot give an extreme logit.
_ACTIVATION_LIMIT = 8


def to_logit(probability: float) -> float:
    return float(np.log(probability / (1 - probability)))


def score(
    weights: Weights,
    window: Float[Array, "slots width"],
    window_scale: Float[Array, " slots"],
    features: ScorerFeatures,
) -> Float[Array, "3 slots"]:
    """Slots lie along the last axis throughout, which suits a CPU's vector units."""

    def layer(name: str, x: Float[Array, "i slots"]) -> Float[Array, "o slots"]:
        return matmul(weights[f"{name}.w"].T, x) + weights[f"{name}.b"][:, None]

    # Filters of zero mean ignore the offset, and their outputs are scaled in place of the windows.
    # That saves a pass over the windows.
    filters = weights["shape.w"] - weights["shape.w"].mean(axis=0)
    shape = filter_rows(filters.T, window) * stored(window_scale)
    context = layer("context", stored(jnp.stack(jax.tree.leaves(features))))
    hidden = relu(shape + context)
    hidden = jnp.where(hidden > _ACTIVATION_LIMIT, _ACTIVATION_LIMIT, hidden)
    # The weights file calls the output layer "verdict".
    return layer("verdict", relu(layer("hidden", hidden)))


def is_doubtful(
    logit: Float[Array, " slots"], astray: Float[Array, " slots"], params: FusionParameters
) -> Bool[Array, " slots"]:
    low, high = map(to_logit, params.doubtful)
    return ((logit > low) & (logit < high)) | (astray > to_logit(params.astray))


def is_crowded_out(
    logit: Float[Array, " slots"], params: FusionParameters
) -> Bool[Array, " slots"]:
    """It is faint, and the rhythm has no room for it. That spares a third of the reviews."""
    span = to_samples(params.crowded_s, per_slot=1)
    sure = neighbours(logit > to_logit(params.doubtful[1]), 1 - span, span - 1)
    before, after = sure[: span - 1], accumulate(sure[span:], or_)
    return reduce(or_, map(and_, before, after)) & (logit < to_logit(params.doubtful_if_crowded))
