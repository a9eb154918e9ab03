"""The first learned stage of `fusion`: a quick verdict on every candidate."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import window_max
from jaxecg.methods.common.layers import relu
from jaxecg.methods.common.pooling import GROUP, spread
from jaxecg.methods.common.tile import Weights
from jaxecg.methods.fusion.candidates import Candidates
from jaxecg.methods.fusion.parameters import FusionParameters

#: Rows of a verdict: the log-odds of a beat; the way from the candidate to R, in samples at the
#: work rate; the log-odds that R points the same way as the candidate.
LOGIT, OFFSET, POLARITY = range(3)


def log_odds(chance: float) -> float:
    return float(np.log(chance / (1 - chance)))


def score(weights: Weights, found: Candidates) -> Float[Array, "3 slots"]:
    """Slots lie along the last axis throughout, which suits a CPU's vector units."""

    def layer(name: str, x: Float[Array, "i slots"]) -> Float[Array, "o slots"]:
        return matmul(weights[f"{name}.w"].T, x) + weights[f"{name}.b"][:, None]

    # Offset and scale are taken out around the product, which saves a pass over the windows.
    filters = weights["shape.w"] - weights["shape.w"].mean(axis=0)
    shape = matmul(filters.T, found.window.T) * found.scale
    hidden = jnp.clip(shape + layer("context", found.context), 0, 8)
    return layer("verdict", relu(layer("hidden", hidden)))


def near_likely_beat(
    logit: Float[Array, " slots"], params: FusionParameters
) -> Bool[Array, " slots"]:
    """Within a second or two of a likely beat. Elsewhere there is only noise, and no review."""
    best = window_max(logit.reshape(-1, GROUP).max(axis=1), -1, 1, -jnp.inf)
    return spread(best) > log_odds(params.likely)


def is_doubtful(logit: Float[Array, " slots"], params: FusionParameters) -> Bool[Array, " slots"]:
    low, high = map(log_odds, params.doubtful)
    return (logit > low) & (logit < high)
