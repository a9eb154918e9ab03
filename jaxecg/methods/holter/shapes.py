"""K-means over the outlines of a record's beats. Beats of two labels never share a centre.

A beat's outline is its QRS below 20 Hz and its T wave, in the first, the middle and the last lead.
K-means finds the centres in a sample of 128 beats, or of 512 in a record of more than 16,000. Rare
labels get more than their share of that sample. A further centre is added only while it brings the
beats markedly nearer to theirs. Every beat then joins the nearest centre of its label. So a very
rare shape among many beats of its label gets no group of its own.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.methods.holter.parameters import ShapeParameters

Outlines = Float[Array, "beats values"]
Labels = Int[Array, " beats"]

#: The distance of a beat that no centre of its label serves yet. It outweighs any other gain.
_UNSERVED = 1e4


class Centres(NamedTuple):
    #: In units of `scale`.
    outline: Float[Array, "shapes values"]
    #: -1 for a centre that is not used.
    label: Int[Array, " shapes"]
    #: The size of a typical beat.
    scale: Float[Array, ""]


def _distances(a: Float[Array, "a values"], b: Float[Array, "b values"]) -> Float[Array, "a b"]:
    return stored((a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * matmul(a, b.T))


def _first_centres(
    x: Outlines, label: Labels, params: ShapeParameters
) -> tuple[Int[Array, " shapes"], Bool[Array, " shapes"]]:
    """The first centres of K-means, each the beat that lowers the sum of distances most."""
    apart = jnp.minimum(_distances(x, x), params.largest_distance)
    apart = jnp.where(label[:, None] == label, apart, _UNSERVED)

    def choose(nearest: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        gain = jnp.maximum(nearest[:, None] - apart, 0).sum(axis=0)
        best = gain.argmax()
        return jnp.minimum(nearest, apart[best]), (best, gain[best] >= params.least_gain)

    return lax.scan(choose, jnp.full(len(x), _UNSERVED), length=params.most_shapes)[1]


def _nearest(x: Outlines, label: Labels, centres: Centres) -> tuple[Labels, Float[Array, " beats"]]:
    apart = jnp.where(centres.label[:, None] == label, _distances(centres.outline, x), jnp.inf)
    least, numbers = apart.min(axis=0), np.arange(len(apart), dtype=np.int32)[:, None]
    return jnp.where(apart == least, numbers, len(apart) - 1).min(axis=0), least


def find_centres(sample: Outlines, label: Labels, params: ShapeParameters) -> Centres:
    """Lloyd's K-means on a sample of beats, with at least one centre for each label in it."""
    size = jnp.abs(sample).mean(axis=1)
    # Large artefacts hardly raise a geometric mean. In its units, squares cannot overflow.
    logs = jnp.where(size > 0, jnp.log(size), 0).sum() / jnp.maximum((size > 0).sum(), 1)
    scale = jnp.exp(logs) * sample.shape[1] ** 0.5
    x = sample / scale
    first, is_used = _first_centres(x, label, params)

    def improve(_: int, centres: Centres) -> Centres:
        nearest = _nearest(x, label, centres)[0]
        members = (nearest == np.arange(params.most_shapes)[:, None]).astype(jnp.float32)
        count = members.sum(axis=1, keepdims=True)
        means = matmul(members, x) / jnp.maximum(count, 1)
        return centres._replace(outline=jnp.where(count > 0, means, centres.outline))

    start = Centres(x[first], jnp.where(is_used, label[first], -1), scale)
    return lax.fori_loop(0, params.rounds, improve, start)


def assign(
    outlines: Outlines, label: Labels, centres: Centres
) -> tuple[Labels, Float[Array, " beats"]]:
    """Each beat's nearest centre, and its squared distance from that in units of the scale."""
    return _nearest(outlines / centres.scale, label, centres)
