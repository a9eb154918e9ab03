"""A network that says, for each slot of one lead, what the ventricles do.

It sees the signal at 90 Hz, and its size against the record's complexes. Unit, offset and polarity
do not matter. The weights have learnt the constants here: changing one needs retraining.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import hold_edges, shift, window_sum
from jaxecg.methods.common.decimation import DECIMATED_SLOT, ROUNDING, TRIM, decimate
from jaxecg.methods.common.layers import Weights, compress, dense, relu, separable
from jaxecg.methods.common.tile import Tile

#: The states of a slot. In the last, the lead tells nothing of the heart.
BEATING, TACHYCARDIA, FIBRILLATING, STILL, UNREADABLE = STATES = range(5)
DILATIONS = (1, 2, 4, 8, 3)
#: A frame is two slots long, and two frames begin in each slot.
FRAME, _HOP = 2 * DECIMATED_SLOT, DECIMATED_SLOT // 2
#: The level of the signal is taken over so many slots on either side.
_LEVEL_REACH = 4
#: Nothing counts as fainter than this share of the complexes.
_FAINTEST = 1e-4


class LeadView(NamedTuple):
    """One lead of a tile, in a form that is the same for every sampling rate."""

    steps: Float[Array, "*leads steps"]
    #: The highest sample of each slot less its lowest. Unlike `steps`, it holds the mains hum.
    swing: Float[Array, "*leads slots"]
    recorded: Bool[Array, "*leads slots"]


def lead_view(tile: Tile) -> LeadView:
    by_slot = tile.samples.reshape(-1, tile.per_slot)
    return LeadView(hold_edges(decimate(tile), TRIM, TRIM), jnp.ptp(by_slot, axis=1), tile.recorded)


def typical_height(lead: LeadView, has_beat: Bool[Array, " slots"]) -> Float[Array, ""]:
    """The geometric mean of the swing around these slots; NaN without any."""
    halves = lead.steps.reshape(-1, 2, DECIMATED_SLOT // 2)

    def highest(x: Float[Array, "slots 2 steps"]) -> Float[Array, " slots"]:
        early, late = x.max(axis=2).T
        beside = jnp.maximum(shift(late, 1, -jnp.inf), shift(early, -1, -jnp.inf))
        return jnp.maximum(jnp.maximum(early, late), beside)

    counts = has_beat & (lead.swing > 0)
    log_height = jnp.where(counts, jnp.log(highest(halves) + highest(-halves) + 1e-30), 0)
    return jnp.exp(log_height.sum() / counts.sum())


def _frames(steps: Float[Array, " steps"]) -> Float[Array, "frames frame"]:
    """The signal in frames, each without its level and slope."""
    margin = (FRAME - _HOP) // 2
    hops = stored(hold_edges(steps, margin, margin)).reshape(-1, _HOP)
    count = len(steps) // _HOP
    frames = jnp.hstack([hops[k : k + count] for k in range(FRAME // _HOP)])
    frames = stored(frames - frames[:, FRAME // 2, None])
    slope = np.linspace(-1, 1, FRAME, dtype=np.float32)
    lines = np.stack([np.ones_like(slope) / FRAME**0.5, slope / np.linalg.norm(slope)])
    return stored(frames - sum((frames * line).sum(axis=1, keepdims=True) * line for line in lines))


def state_logits(
    weights: Weights, lead: LeadView, height: Float[Array, ""]
) -> Float[Array, "slots states"]:
    """The logit of each state of the ventricles in each slot.

    `height` is that of the record's complexes in this lead; NaN if it has none.
    """
    recorded, is_known = lead.recorded.astype(jnp.float32), height > 0
    # In these units no square overflows.
    least = ROUNDING * jnp.abs(lead.steps).max() + 1e-30
    unit = jnp.maximum(jnp.where(is_known, height, lead.swing.max()), least)
    frames = _frames(lead.steps / unit)
    power = (frames**2).mean(axis=1).reshape(-1, 2) + _FAINTEST**2
    level = window_sum(power.mean(axis=1) * recorded, -_LEVEL_REACH, _LEVEL_REACH)
    level = jnp.sqrt(level / (window_sum(recorded, -_LEVEL_REACH, _LEVEL_REACH) + 1e-6) + 1e-12)
    # Magnitudes, so that polarity cannot matter.
    bands = jnp.abs(matmul(frames, weights["filters.w"])).reshape(len(level), -1) / level[:, None]

    def log(size: Float[Array, " slots"]) -> Float[Array, " slots"]:
        return jnp.log(size + _FAINTEST) / 2

    rms, swing = jnp.sqrt(power.mean(axis=1)), lead.swing / unit
    baseline = lead.steps.reshape(-1, DECIMATED_SLOT).mean(axis=1) / unit
    drift = jnp.abs(baseline - shift(baseline, 1)) * shift(recorded, 1)
    relative = [log(x) - log(level) for x in (rms, swing, drift)]
    absolute = [is_known * (log(x) + 1) for x in (rms, level, swing)]
    sizes = jnp.stack([*relative, *absolute, is_known * recorded, recorded], axis=1)
    units = dense(weights, "bands", compress(bands)) + dense(weights, "sizes", compress(sizes))
    units = separable(weights, "context", recorded[:, None] * relu(units), DILATIONS)
    return dense(weights, "head", units)
