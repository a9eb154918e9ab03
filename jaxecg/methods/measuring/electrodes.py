"""Exchanged electrodes: a small network that sees the outline of each standard lead.

Each lead is scaled to its own QRS, so the gains do not matter. A sick heart has an odd QRS, but its
limb leads still go with its chest leads, and its P wave mostly points the usual way.

Each standard lead of the median beat is reduced to 23 means over parts of P, the QRS and T, and is
scaled to its own QRS. A network with one hidden layer sees those, and how alike each two leads are
in each wave. It gives the probability of each exchange of limb electrodes, and that of chest leads
out of order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.methods.common.layers import Weights, compress, dense, relu
from jaxecg.methods.measuring.bounds import RATE
from jaxecg.methods.measuring.heights import WaveBounds
from jaxecg.methods.measuring.montage import STANDARD
from jaxecg.methods.measuring.parameters import EXCHANGES, R_SLOTS

#: The points of an outline that lie in P, in the QRS, and in ST and T.
P, QRS, T = slice(0, 5), slice(5, 17), slice(17, 23)
POINTS = T.stop
#: The usual size of each of those waves, beside that of the QRS.
_SIZES = ((P, 0.15), (QRS, 1.0), (T, 0.4))
#: The places above the diagonal in a flat table of leads by leads.
_PAIRS = np.flatnonzero(~np.tri(STANDARD, dtype=bool)).astype(np.int32)
INPUTS = STANDARD * POINTS + len(_SIZES) * len(_PAIRS)

Outlines = Float[Array, "12 points"]


class Exchanges(NamedTuple):
    """The logits of exchanged electrodes."""

    #: The logit of each of EXCHANGES.
    limbs: Float[Array, " exchanges"]
    #: The logit that the chest leads are out of order.
    chest: Float[Array, ""]


def outlines(
    x: Float[Array, "leads m"], at: WaveBounds, has_p: Bool[Array, ""]
) -> Float[Array, "leads points"]:
    """Means over equal parts of each wave, from a median beat at RATE. An absent P is zero."""
    ends = (at.p_on, at.p_off), (at.qrs_on, at.qrs_off), (at.qrs_off, at.t_off)
    counts = [wave.stop - wave.start for wave, _ in _SIZES]
    steps = [(last - first) / (n + 1) for (first, last), n in zip(ends, counts, strict=True)]
    places = [
        first + step * np.arange(1, n + 1, dtype=np.float32)
        for (first, _), step, n in zip(ends, steps, counts, strict=True)
    ]
    # The last three give the levels.
    place = jnp.hstack([*places, at.p_on, at.p_off, at.qrs_on])
    reach = jnp.hstack([*map(jnp.full, counts, steps), jnp.zeros(3, jnp.float32)])
    place, sharpness = stored(place)[:, None], stored(1 / jnp.maximum(reach, 1.5 / RATE))[:, None]
    time = np.arange(x.shape[1], dtype=np.float32) / RATE - R_SLOTS
    weight = stored(relu(1 - jnp.abs(time - place) * sharpness))
    means = matmul(x, weight.T) / (weight.sum(axis=1) + 1e-6)
    p = means[:, P] - means[:, -3:-1].mean(axis=1, keepdims=True)
    return jnp.hstack([p * has_p, means[:, P.stop : POINTS] - means[:, -1:]])


def network_inputs(x: Outlines) -> Float[Array, " inputs"]:
    """The outlines, and for each wave the likeness of each two leads. A missing lead is zero."""
    x = x / (jnp.abs(x[:, QRS]).max(axis=1, keepdims=True) + 1e-30)
    waves = [compress(2 * x[:, wave] / size) for wave, size in _SIZES]
    # A faint wave is like no other.
    units = [wave / jnp.sqrt((wave**2).sum(axis=1, keepdims=True) + 1) for wave in waves]
    likeness = [matmul(unit, unit.T).take(_PAIRS, mode="clip") for unit in units]
    return jnp.concatenate([*(wave.ravel() / 2 for wave in waves), *likeness])


def network(weights: Weights, inputs: Float[Array, " inputs"]) -> Exchanges:
    logits = dense(weights, "electrodes.head", jax.nn.gelu(dense(weights, "electrodes", inputs)))
    return Exchanges(logits[: len(EXCHANGES)], logits[-1])
