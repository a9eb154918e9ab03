"""The narrow network of `fusion`, which scores every candidate among its neighbours."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.methods.common.layers import Weights, separable
from jaxecg.methods.fusion.candidates import Features

DILATIONS = (1, 2, 4)


class Scores(NamedTuple):
    """The narrow network's outputs for each slot's candidate."""

    #: The log-odds that it is a beat.
    logit: Float[Array, " slots"]
    #: The distance from it to R, in samples at 90 Hz.
    offset: Float[Array, " slots"]
    #: The log-odds that it misses a QRS nearby, or that the heart is too fast. At 90 Hz, the QRS
    #: of a small, fast heart is weaker than its T wave.
    astray: Float[Array, " slots"]
    #: Its window after the first filters, in the signal's own unit and sign.
    shape: Float[Array, "slots channels"]
    #: The output of the last layer.
    hidden: Float[Array, "slots channels"]


def score(
    weights: Weights,
    window: Float[Array, "slots width"],
    window_scale: Float[Array, " slots"],
    features: Features,
) -> Scores:
    """The narrow network's scores for all slots.

    An empty slot has the same zeros as the padding, so a tile's length does not matter.
    """
    # Filters of zero mean ignore the offset, and their outputs are scaled in place of the windows.
    # That saves a pass over the windows.
    shape = matmul(window, weights["window.w"] - weights["window.w"].mean(axis=0))
    # A product would need the features side by side, and that takes longer than these sums.
    terms = [x[:, None] * row for x, row in zip(features, weights["features.w"], strict=True)]
    first = jnp.abs(sum(terms, shape * stored(window_scale)[:, None]))
    hidden = separable(weights, "narrow", first, DILATIONS)
    outputs = matmul(hidden, weights["narrow_head.w"])
    logit, offset, astray = (
        stored(outputs[:, k] + b) for k, b in enumerate(weights["narrow_head.b"])
    )
    return Scores(logit, offset, astray, shape, hidden)
