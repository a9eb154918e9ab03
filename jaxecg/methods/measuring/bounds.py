"""The global bounds of P, the QRS and T: a small network that sees all leads of a median beat.

Every lead passes the same first layers, and the later ones see only the mean and the largest of
what those found. So the leads may be any number, in any order and of any polarity.

Each lead first passes the same 32 short filters, of whose outputs only the size is kept, so
polarity does not matter. The later layers see only the mean and the maximum of those over the
leads, how fast the heart's vector moves, and the RR interval. So there may be any number of leads,
in any order. Five convolutional layers then give a distribution over time for each of the five
bounds, and the probability that there is a P wave.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import shift, window_sum
from jaxecg.methods.common.layers import Weights, compress, convolve, dense, relu
from jaxecg.methods.common.tile import resample_slots
from jaxecg.methods.measuring.median_beat import own_time, qrs_height
from jaxecg.methods.measuring.parameters import BEAT_SLOTS, R_SLOTS

#: In a slot there are this many samples (270 Hz), frames of the network, and scored instants.
RATE, FRAMES, SCORES = 48, 8, 32
#: Each bound, and the slots from R between which it may lie.
BOUNDS = {
    "p_on": (-R_SLOTS, 0),
    "p_off": (-R_SLOTS, 0),
    "qrs_on": (-1.25, 0.2),
    "qrs_off": (-0.1, 1.25),
    "t_off": (0.5, BEAT_SLOTS - R_SLOTS),
}
#: The time of each scored instant, in slots from R.
INSTANTS = (np.arange(BEAT_SLOTS * SCORES) / SCORES - R_SLOTS).astype(np.float32)
DILATIONS = (1, 2, 4, 8, 1)
#: For each frame: the inputs of a lead, and those that all leads have in common.
LEAD_INPUTS, COMMON_INPUTS = 12, 18
#: These bring the signal and its slope, in units of the QRS height, to about unit size.
_LEVEL_GAIN, _SLOPE_GAIN = 8, 30
#: A lead smaller than the others is enlarged only part of the way, since its noise grows with it.
_MOST_SHRINKING = 3.0
_NO_SCORE = -30.0


class Bounds(NamedTuple):
    """The global bounds, in the order of BOUNDS. Times are in slots from R."""

    time: Float[Array, " bounds"]
    #: The standard deviation of each one's distribution.
    doubt: Float[Array, " bounds"]
    #: The log-odds that there is a P wave.
    p_logit: Float[Array, ""]


def at_rate(samples: Float[Array, "leads n"]) -> Float[Array, "leads m"]:
    # Resampling loses half a slot at each end.
    per_slot = samples.shape[1] // BEAT_SLOTS
    padded = jnp.pad(samples, ((0, 0), (per_slot, per_slot)), mode="edge")
    return jax.vmap(lambda x: resample_slots(x, per_slot, RATE)[RATE:-RATE])(padded)


def _inputs(
    x: Float[Array, "leads m"], share: Float[Array, " leads"], rr: Float[Array, ""]
) -> tuple[Float[Array, "leads frames 12"], Float[Array, "frames 18"]]:
    height, in_own_beat = qrs_height(x), own_time(rr, RATE).astype(jnp.float32)
    unit = (share * height).sum().clip(height, _MOST_SHRINKING * height)[:, None] + 1e-30
    x = (x - (x * in_own_beat).sum(axis=1, keepdims=True) / in_own_beat.sum()) / unit
    slope = _SLOPE_GAIN * jnp.diff(x, axis=1, prepend=x[:, :1])
    frames = BEAT_SLOTS * FRAMES
    each = [compress(y).reshape(len(x), frames, -1) for y in (_LEVEL_GAIN * x, slope)]

    # The speed of the heart's vector, sample by sample and over 26 ms.
    smooth = jax.vmap(lambda values: window_sum(values, -3, 3))(slope) / 7
    speeds = [0.4 * jnp.log(matmul(share, y**2) + 1e-3) + 1 for y in (slope, smooth)]
    time = ((np.arange(frames) + 0.5) / FRAMES - R_SLOTS).astype(np.float32)
    timing = [
        time / 2,
        np.tanh(2 * time),
        (time / rr).clip(-1, 1.5) * 2,
        (time / jnp.sqrt(rr)).clip(-2, 3),
        jnp.full(frames, jnp.log(rr / 4.5)),
        jnp.full(frames, jnp.sqrt((share**2).sum())),
    ]
    common = [*(y.reshape(frames, -1) for y in speeds), jnp.stack(timing, axis=1)]
    return jnp.concatenate(each, axis=2), jnp.concatenate(common, axis=1)


def scores(
    weights: Weights, x: Float[Array, "leads m"], used: Bool[Array, " leads"], rr: Float[Array, ""]
) -> Float[Array, "bounds instants"]:
    """The network's score of each instant for each bound.

    `x` is at RATE, and `rr` is the mean interval in slots.
    """
    share = used / jnp.maximum(used.sum(dtype=jnp.float32), 1)
    each, common = _inputs(jnp.where(used[:, None], x, 0), share, rr.clip(1, 12))
    taps = jnp.concatenate([jax.vmap(shift, (0, None))(each, by) for by in (1, 0, -1)], axis=2)
    # Sizes, which do not depend on the polarity.
    features = jnp.abs(matmul(taps, weights["lead.w"]))
    features = relu(dense(weights, "lead_mix", features)) * used[:, None, None]
    pooled = jnp.hstack([sum(share[:, None, None] * features), features.max(axis=0), common])
    hidden = dense(weights, "pooled", pooled)
    for number, dilation in enumerate(DILATIONS):
        hidden += relu(convolve(weights, f"all{number}", hidden, dilation))
    first, last = np.array(list(BOUNDS.values())).T[..., None]
    every = dense(weights, "head", hidden).reshape(-1, len(BOUNDS)).T
    return jnp.where((first <= INSTANTS) & (last >= INSTANTS), every, _NO_SCORE)


def read_out(scored: Float[Array, "bounds instants"]) -> Bounds:
    """The bounds that the scores give.

    A bound is the mean of its softmax. "No P" takes part in P's with a score of 0.
    """
    probability = jax.nn.softmax(scored, axis=1)
    time = (probability * INSTANTS).sum(axis=1)
    variance = (probability * (INSTANTS - time[:, None]) ** 2).sum(axis=1)
    return Bounds(time, jnp.sqrt(variance + 1e-6), jax.nn.logsumexp(scored[:2], axis=1).mean())
