"""Statistics over a few seconds, computed once for each group of slots and not for each slot."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Shaped

from jaxecg.dsp.backend import stored
from jaxecg.dsp.windows import window_sum

#: Slots in a group: 1.4 s.
GROUP = 8


def group_sum(x: Float[Array, "slots ..."], reach: int) -> Float[Array, "groups ..."]:
    """Sum over each group of slots and `reach` groups on either side."""
    return window_sum(stored(x).reshape(-1, GROUP, *x.shape[1:]).sum(axis=1), -reach, reach)


def to_slots(x: Shaped[Array, " groups"]) -> Shaped[Array, " slots"]:
    """Repeat each group's value for its slots."""
    return stored(jnp.broadcast_to(stored(x)[:, None], (x.shape[0], GROUP))).reshape(-1)
