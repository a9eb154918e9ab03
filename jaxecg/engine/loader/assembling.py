"""From stored samples to a batch in millivolts at one rate, on the device."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.engine.excerpts import Excerpts, in_millivolts
from jaxecg.engine.loader.reading import Form, Read

ByLead = Float[Array, "size leads samples"]


def assemble(
    read: Read, form: Form, device: Any
) -> tuple[Int[Array, " size"], Float[Array, "size samples leads"]]:
    """The lengths and the signals of one batch, on the device."""
    lengths, is_row = jax.device_put((read.lengths, np.arange(form.size) < len(read.ids)), device)
    batch = _without_leads(is_row, len(form.leads), form.samples)
    for group in read.groups:
        frame, arrays = group.frame, jax.device_put(group[1:], device)
        batch = _with_group(batch, *arrays, frame.times(), frame.reach, np.float32(form.outside))
    return lengths, _leads_last(batch)


@partial(jax.jit, static_argnums=(1, 2))
def _without_leads(is_row: Bool[Array, " size"], leads: int, samples: int) -> ByLead:
    fill = jnp.where(is_row, jnp.float32(jnp.nan), 0)
    return jnp.broadcast_to(fill[:, None, None], (len(is_row), leads, samples))


@partial(jax.jit, static_argnums=5, donate_argnums=0)
def _with_group(
    batch: ByLead, excerpts: Excerpts, row: Array, lead: Array, times: Any, reach: int, outside: Any
) -> ByLead:
    x = in_millivolts(excerpts, times, batch.shape[2], reach, outside)
    return batch.at[row, lead].set(x, mode="drop")


@jax.jit
def _leads_last(batch: ByLead) -> Float[Array, "size samples leads"]:
    return batch.swapaxes(1, 2)
