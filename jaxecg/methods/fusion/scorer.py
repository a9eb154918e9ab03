"""The first network of `fusion`: a small perceptron that scores every candidate."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import window_max
from jaxecg.methods.common.layers import Weights, relu
from jaxecg.methods.common.pooling import GROUP, to_slots
from jaxecg.methods.fusion.candidates import ScorerFeatures
from jaxecg.methods.fusion.parameters import FusionParameters

# The rows of a prediction, from the scorer or from the review.
#: The log-odds that the candidate is a beat.
LOGIT = 0
#: The distance from the candidate to R, in samples at 90 Hz.
OFFSET = 1
#: The log-odds that R points the same way as the candidate.
POLARITY = 2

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
    shape = matmul(filters.T, window.T) * window_scale
    context = layer("context", jnp.stack(jax.tree.leaves(features)))
    hidden = jnp.clip(shape + context, 0, _ACTIVATION_LIMIT)
    # The weights file calls the output layer "verdict".
    return layer("verdict", relu(layer("hidden", hidden)))


def near_likely_beat(
    logit: Float[Array, " slots"], params: FusionParameters
) -> Bool[Array, " slots"]:
    """Within a second or two of a likely beat. Elsewhere there is only noise, and no review."""
    best = window_max(logit.reshape(-1, GROUP).max(axis=1), -1, 1, -jnp.inf)
    return to_slots(best) > to_logit(params.likely)


def is_doubtful(logit: Float[Array, " slots"], params: FusionParameters) -> Bool[Array, " slots"]:
    low, high = map(to_logit, params.doubtful)
    return (logit > low) & (logit < high)
