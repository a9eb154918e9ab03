"""A method's intermediate signals."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.common.tile import whole_tile
from jaxecg.methods.registry import DETECTORS
from jaxecg.slots import MARGIN, samples_per_slot
from jaxecg.stages.kernels import bind

Samples = Float[np.ndarray, " n"]


def method_stages(
    x: Samples, fs: float, method: MethodLike, time_scale: float
) -> dict[str, tuple[Samples, Samples]]:
    """For each stage, its positions in samples of `x` and its values."""
    detector, per_slot = look_up(DETECTORS, method), samples_per_slot(fs, time_scale)
    stages = bind(detector._replace(function=detector.function.replace(":detect", ":stages")))
    tile, *_ = jax.jit(whole_tile, static_argnums=2)(x, jnp.int32(len(x)), per_slot)
    # An ordered dictionary keeps its order through jit.
    computed = jax.device_get(jax.jit(lambda tile: OrderedDict(stages(tile)))(tile))
    return {
        name: (np.arange(len(y)) * len(tile.samples) / len(y) - MARGIN * per_slot, y)
        for name, y in computed.items()
    }
