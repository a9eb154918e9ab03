"""The waves of given beats in a lead that is one tile, as `jaxecg.device` gives them."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxecg.errors import JaxEcgError
from jaxecg.methods.common.delineation import WAVE_POINTS, in_order, measure
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import Algorithm
from jaxecg.slots import MARGIN, NO_BEAT
from jaxecg.stages.kernels import bind


def waves_in_tile(
    tile: Tile, r: Int[Array, " beats"], length: Int[Array, ""], algorithm: Algorithm, smooth: bool
) -> dict[str, Float[Array, " beats"]]:
    """The waves of the beats in one tile.

    If they are to be `smooth` in the signal, they are not rounded, and have probabilities.
    """
    slots, at = len(tile.recorded), r + MARGIN * tile.per_slot
    slot = jnp.where(r >= 0, at // tile.per_slot, slots)
    anchors = jnp.full(slots, NO_BEAT, jnp.int32).at[slot].set(at, mode="drop")
    if not smooth:
        rounded, exact, logits = bind(algorithm)(lax.stop_gradient(tile), anchors), {}, {}
    elif algorithm.differentiable:
        located = bind(algorithm._replace(function=algorithm.differentiable))(tile, anchors)
        rounded = measure(lax.stop_gradient(tile), anchors, lax.stop_gradient(located.points))
        ordered = in_order({name: x * tile.per_slot for name, x in located.points.items()})
        exact = {name: ordered[name] for name in located.points}
        logits = {"p_probability": located.p_logit[slot], "t_probability": located.t_logit[slot]}
    else:
        raise JaxEcgError("only the method fusion has differentiable waves; choose that")
    points = dict(zip(WAVE_POINTS, rounded.points.T, strict=True)) | exact

    def inside(x: Array) -> Array:
        return jnp.where((r >= 0) & (x >= -r) & (x < length - r), x, jnp.nan)

    def probability(logit: Array) -> Array:
        exists = (r >= 0) & (r < length)
        return jnp.where(exists, jax.nn.sigmoid(jnp.where(exists, logit, 0)), jnp.nan)

    waves = {name: inside(x[slot]) for name, x in points.items()}
    return waves | {name: probability(logit) for name, logit in logits.items()}
