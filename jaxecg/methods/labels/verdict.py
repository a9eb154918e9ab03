"""One label for each beat of a window, from the opinions of all its leads."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.methods.common.layers import Weights
from jaxecg.methods.labels.classes import N, Q, S
from jaxecg.methods.labels.classifier import opinion, probabilities
from jaxecg.methods.labels.context import local_mean
from jaxecg.methods.labels.shapes import shapes_of

#: Fibrillation is judged from the mean opinion over this many beats on either side.
_FIBRILLATION_REACH = 16
#: The network is too sure of patients that it has not seen, until its logits are divided by this.
_TEMPERATURE = 1.35
#: The weight of a lead without any clarity. It counts only where no lead has any.
_LEAST_CLARITY = 1e-4


class BeatWindow(NamedTuple):
    """Successive beats of one record."""

    excerpts: Float[Array, "leads beats excerpt"]
    phase: Float[Array, " beats"]
    #: At the pace of a human heart; NaN where it is unknown.
    rr_s: Float[Array, " beats"]
    #: The beat exists, and lies in usable signal.
    present: Bool[Array, " beats"]


class Verdict(NamedTuple):
    #: A place in `CLASSES`, and its probability.
    label: Int[Array, " beats"]
    confidence: Float[Array, " beats"]
    #: The probability of N or S, which are one class in fibrillation.
    conducted: Float[Array, " beats"]
    fibrillation: Float[Array, " beats"]


def label_window(window: BeatWindow, weights: Weights) -> Verdict:
    present = window.present.astype(jnp.float32)

    def of_lead(excerpts: Float[Array, "beats excerpt"]) -> tuple[Array, Array]:
        own = opinion(weights, shapes_of(excerpts, window.phase), window.rr_s, present)
        return jnp.column_stack([own.classes, own.fibrillation]), own.clarity + _LEAST_CLARITY

    if len(window.excerpts) == 1:
        logits, _ = of_lead(window.excerpts[0])
    else:
        each, clarity = jax.vmap(of_lead)(window.excerpts)
        logits = (each * clarity[..., None]).sum(axis=0) / clarity.sum(axis=0)[:, None]
    probability = probabilities(logits[:, :-1] / _TEMPERATURE)
    confidence = reduce(jnp.maximum, probability)
    label = jnp.full(len(present), Q, jnp.int32)
    for number in reversed(range(Q)):
        label = jnp.where(probability[number] == confidence, number, label)
    fibrillation = local_mean(jax.nn.sigmoid(logits[:, -1:]), present, _FIBRILLATION_REACH)[:, 0]
    return Verdict(label, confidence, probability[N] + probability[S], fibrillation)
