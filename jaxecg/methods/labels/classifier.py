"""A network that labels a window of beats in one lead, in two looks.

The first look compares each beat with the commonest shape and with its neighbours. The second
compares it with the beats that seemed normal in the first, hears what the first made of all beats
of the same shape, and sees the rhythm of some thirty beats on either side.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import shift
from jaxecg.methods.common.layers import Weights, compress, convolve, dense, relu
from jaxecg.methods.labels import features
from jaxecg.methods.labels.classes import N, V
from jaxecg.methods.labels.context import (
    BLOCK,
    PerBeat,
    Rows,
    block_sums,
    local_mean,
    to_beats,
    window_mean,
)
from jaxecg.methods.labels.features import Intervals

RHYTHM_DILATIONS = (1, 2, 4)
#: A difference from the normal shape is small beside the shape itself.
_DIFFERENCE_GAIN = 2


class Opinion(NamedTuple):
    """Logits, from one lead."""

    first_look: Float[Array, "beats classes"]
    classes: Float[Array, "beats classes"]
    fibrillation: PerBeat
    #: From 0 for a flat or noisy lead to 1 for one whose complexes repeat exactly.
    clarity: PerBeat


def _columns(*values: Any) -> Rows:
    leaves = jax.tree.leaves(values)
    return jnp.hstack([x.reshape(len(x), -1) for x in leaves])


def _with_neighbours(weights: Weights, name: str, x: Rows) -> Float[Array, "beats units"]:
    """A three-tap convolution that shifts its outputs, which spares a copy of the inputs."""
    taps = matmul(jnp.pad(x, ((1, 1), (0, 0))), weights[f"{name}.w"])
    before, own, after = jnp.split(taps, 3, axis=1)
    return before[:-2] + own[1:-1] + after[2:] + weights[f"{name}.b"]


def probabilities(logits: Float[Array, "beats classes"]) -> list[PerBeat]:
    """The softmax, class by class: on a CPU, sums along so short an axis are slow."""
    top = reduce(jnp.maximum, logits.T)
    odds = [jnp.exp(own - top) for own in logits.T]
    return [own / sum(odds) for own in odds]


def opinion(
    weights: Weights, shapes: Float[Array, "beats shape"], rr_s: PerBeat, present: PerBeat
) -> Opinion:
    """`rr_s` is NaN where unknown. `present` is 0 for padding, and for beats in unusable signal."""
    rr, mask = Intervals.of(rr_s), present[:, None]
    shapes, usual = features.upright_and_usual(shapes, present, rr)
    energy = features.by_wave(shapes**2)
    like_usual = features.likeness(shapes, energy, usual[None])
    like_last = features.likeness(shapes, energy, shift(shapes, 1))
    inputs = _columns(
        compress(shapes),
        features.timing(rr),
        like_usual,
        like_last.correlation,
        like_last.log_distance,
    )
    first = relu(dense(weights, "first", inputs) + dense(weights, "usual", compress(usual)[None]))
    first = mask * first
    first += mask * relu(_with_neighbours(weights, "first_neighbours", first))
    first_look = dense(weights, "first_look", first)

    seems = probabilities(lax.stop_gradient(first_look))
    normal = (seems[N] * present) ** 2 + 1e-3 * present
    normal_shapes = features.normal_shapes(shapes, normal)
    like_normal = features.likeness(shapes, energy, normal_shapes)
    members = features.clusters(shapes, present, jnp.stack([seems[N], seems[V]]))
    counts = members.sum(axis=1, keepdims=True)
    of_cluster = jnp.hstack(
        [
            matmul(members, first) / (counts + 0.5),
            2 * jnp.sqrt(counts / (counts.sum() + 1)),
            2 * lax.rsqrt(counts + 1),
        ]
    )
    of_window = jnp.hstack([window_mean(first, present), compress(window_mean(shapes, normal))])
    inputs = _columns(
        first,
        compress(_DIFFERENCE_GAIN * (shapes - normal_shapes)),
        features.normal_timing(rr, normal),
        like_normal,
        features.distinctness(like_normal.log_distance, normal),
    )
    second = dense(weights, "second", inputs) + dense(weights, "window", of_window[None])
    # With so few clusters, these sums take less time than a product.
    told = stored(dense(weights, "cluster", of_cluster))
    second += sum(own[:, None] * row for own, row in zip(stored(members), told, strict=True))
    second = mask * relu(second)

    has_beats = present.reshape(-1, BLOCK).max(axis=1, keepdims=True)
    rhythm = has_beats * relu(dense(weights, "down", block_sums(second) / BLOCK))
    for dilation in RHYTHM_DILATIONS:
        rhythm += has_beats * relu(convolve(weights, f"rhythm{dilation}", rhythm, dilation))
    last = _with_neighbours(weights, "last", second) + to_beats(dense(weights, "up", rhythm))
    logits = dense(weights, "head", relu(last))

    repeats = jnp.maximum(like_last.correlation, like_usual.correlation)[:, 2:].mean(axis=1)
    clarity = local_mean(relu(repeats)[:, None], present, 2 * BLOCK)[:, 0] ** 2
    return Opinion(first_look, logits[:, :-1], logits[:, -1], clarity)
