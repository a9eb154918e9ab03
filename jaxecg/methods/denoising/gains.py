"""The network that decides how much of each part of the signal to take away.

Signal and template go through a learned filter bank, in fine frames and in coarse ones. The network
sees only the sizes of the coefficients, and gives each a gain from 0 to 1. So it draws no wave of
its own, and treats every unit and both polarities alike.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.frames import analyse, hann, synthesise
from jaxecg.methods.common.layers import Weights, dense, relu, separable
from jaxecg.methods.common.pooling import group_sum, to_slots
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.denoising.template import RATE, Template

#: Fine frames in a slot, which has one coarse frame; and the hops that a frame of either spans.
FRAMES, SPAN = 2, 3
HOPS = {"fine": RATE // FRAMES, "coarse": RATE}
COARSE_DILATIONS, LATE_DILATIONS = (1, 2, 4, 8, 16), (1, 2)
#: The network tells no sizes apart below this share of the signal's power.
_LEAST_POWER = 1e-4

#: The frames of a slot lie side by side, since a row of one is too short for a CPU's vectors.
BySlot = Float[Array, "slots _"]


class Cleaning(NamedTuple):
    #: What is to be taken from the signal at the working rate.
    noise: Float[Array, " n"]
    #: At evenly spaced times, the gain of the top band: what the working rate cannot hold.
    top_gain: Float[Array, "slots times"]


def cleaning(
    weights: Weights, tile: Tile, template: Template, top_power: Float[Array, " slots"]
) -> Cleaning:
    """What the network takes away from a tile. `tile` is at the working rate."""
    slots, recorded = len(tile.recorded), tile.recorded[:, None]
    per_power = stored(_per_usual_power(tile.samples, tile.recorded))[:, None]

    def log_size(power: BySlot) -> BySlot:
        return stored(jnp.log(power * per_power + _LEAST_POWER) / 4 + 1)

    def in_frames(name: str, x: BySlot) -> BySlot:
        matrix = weights[f"{name}.w"]
        product = stored(matmul(x.reshape(-1, len(matrix)), matrix).reshape(slots, -1))
        return product + stored(jnp.tile(weights[f"{name}.b"], x.shape[1] // len(matrix)))

    coefficients = {
        name: _coefficients(weights, name, tile.samples, template.samples) for name in HOPS
    }
    fine = stored(relu(in_frames("stem", log_size(coefficients["fine"] ** 2))))
    coarse = dense(weights, "down", fine) + dense(
        weights, "sizes", log_size(coefficients["coarse"] ** 2)
    )
    coarse += dense(weights, "trust", template.trust).reshape(slots, -1)
    coarse += log_size(top_power[:, None]) * weights["top_power.w"]
    # Slots without signal are kept at zero, so that the empty rest of a tile has no influence.
    coarse = separable(weights, "coarse", coarse * recorded, COARSE_DILATIONS)
    fine = stored((fine + dense(weights, "up", coarse)) * recorded).reshape(slots * FRAMES, -1)
    fine = separable(weights, "late", fine, LATE_DILATIONS).reshape(slots, -1)

    def noise(name: str, state: BySlot) -> Float[Array, " n"]:
        taken = stored(coefficients[name] * jax.nn.sigmoid(in_frames(f"{name}_gains", state)))
        basis = weights[f"{name}.synthesis"].reshape(SPAN, HOPS[name], -1) * hann(SPAN, HOPS[name])
        return stored(synthesise(taken.reshape(-1, basis.shape[2]), basis)).ravel()

    top_gain = jax.nn.sigmoid(in_frames("top_gain", fine))
    return Cleaning(noise("fine", fine) + noise("coarse", coarse), top_gain)


def _per_usual_power(
    x: Float[Array, " n"], recorded: Bool[Array, " slots"]
) -> Float[Array, " slots"]:
    """The inverse of the geometric mean of the slots' powers, over the surrounding 7 s."""
    log_power, counts = (
        jnp.log((x.reshape(-1, RATE) ** 2).mean(axis=1) + 1e-10),
        jnp.float32(recorded),
    )
    return to_slots(jnp.exp(-group_sum(log_power * counts, 2) / (group_sum(counts, 2) + 1e-3)))


def _coefficients(
    weights: Weights, name: str, x: Float[Array, " n"], template: Float[Array, " n"]
) -> BySlot:
    hop = HOPS[name]
    hops = jnp.concatenate([x.reshape(-1, hop), template.reshape(-1, hop)], axis=1)
    basis = weights[f"{name}.analysis"].reshape(SPAN, 2 * hop, -1)
    coefficients = analyse(hops, basis * jnp.tile(hann(SPAN, hop), (1, 2, 1)))
    return stored(coefficients.reshape(len(x) // RATE, -1))
