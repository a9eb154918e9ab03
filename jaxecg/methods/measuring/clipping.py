"""Leads that a recorder has cut off at a limit."""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.backend import stored
from jaxecg.slots import to_samples

#: Plateaus are measured in steps of this length, or in samples if those are longer.
_STEP_S = 0.002
#: A wave runs into the limit if it rises by this share of the lead's range in the last two steps.
_STEEP = 0.03
#: A lead is clipped if its plateaus last so many steps in all. Natural peaks add up to less.
_CLIPPED_STEPS = 7
#: A plateau is probed so many steps after its start.
_PROBES = (1, 2, 3, 5, 7)
#: An extreme that this share of the samples has is the baseline of a signal without noise.
_BASELINE_SHARE, _SAMPLED = 0.4, 32


def _extreme(x: Float[Array, "leads n"], beats: Callable[..., Array]) -> Float[Array, "leads 1"]:
    """Each lead's extreme value.

    A CPU chooses between whole rows several times as fast as it reduces one.
    """
    while x.shape[1] > 1:
        parts = next(k for k in (16, 8, 4, 2, x.shape[1]) if x.shape[1] % k == 0)
        x = stored(reduce(lambda a, b: jnp.where(beats(a, b), a, b), jnp.split(x, parts, axis=1)))
    return x


def is_clipped(x: Float[Array, "leads n"], per_slot: int) -> Bool[Array, " leads"]:
    """Whether each lead runs steeply into its highest or lowest value, and stays there."""
    step = to_samples(_STEP_S, per_slot)
    high, low = _extreme(x, jnp.greater), _extreme(x, jnp.less)
    width = x.shape[1] - 2 * step - per_slot

    def later(samples: int) -> Float[Array, "leads width"]:
        return x[:, 2 * step + samples :][:, :width]

    here = later(0)
    arrives = ((here == high) | (here == low)) & (later(-1) != here)
    arrives &= jnp.abs(later(-2 * step) - here) > _STEEP * (high - low)
    # A record's last value is held beyond its end.
    arrives &= later(per_slot) != here
    length = jnp.zeros_like(here)
    for steps in _PROBES:
        arrives &= later(steps * step) == here
        length = jnp.where(arrives, jnp.float32(steps), length)
    some = x[:, :: _SAMPLED * step]
    rests = ((some == high) | (some == low)).mean(axis=1, dtype=jnp.float32) > _BASELINE_SHARE
    return (length.sum(axis=1) >= _CLIPPED_STEPS) & ~rests
