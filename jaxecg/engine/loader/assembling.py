"""From stored samples to a batch in millivolts at one rate, on the device."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.dsp.resample import interpolate, interpolation_reach
from jaxecg.engine.decoding import decode
from jaxecg.engine.loader.reading import Form, Group, Read
from jaxecg.slots import LARGEST_SAMPLE

ByLead = Float[Array, "size leads samples"]


def assemble(
    read: Read, form: Form, device: Any
) -> tuple[Int[Array, " size"], Float[Array, "size samples leads"]]:
    """The lengths and the signals."""
    lengths = jax.device_put(read.lengths, device)
    batch = _without_leads(lengths, len(form.leads), form.samples)
    for group in read.groups:
        ratio = group.fs / form.fs
        reach = 0 if ratio == 1 else interpolation_reach(ratio)
        # In float64, since float32 would let the times of a long record drift.
        whole, fraction = np.divmod(np.arange(form.samples if reach else 0) * ratio + reach, 1)
        times = whole.astype(np.int32), fraction.astype(np.float32)
        batch = _with_group(batch, jax.device_put(group._replace(fs=ratio), device), times, reach)
    return lengths, _leads_last(batch)


@partial(jax.jit, static_argnums=(1, 2))
def _without_leads(lengths: Int[Array, " size"], leads: int, samples: int) -> ByLead:
    fill = jnp.where(lengths > 0, jnp.float32(jnp.nan), 0)
    return jnp.broadcast_to(fill[:, None, None], (len(lengths), leads, samples))


@partial(jax.jit, static_argnums=3, donate_argnums=0)
def _with_group(batch: ByLead, group: Group, times: tuple[Array, Array], reach: int) -> ByLead:
    """`group.fs` is relative to the batch's rate."""
    x = decode(group.stored)
    x = jnp.where(jnp.abs(x) < LARGEST_SAMPLE, x, jnp.nan)
    if reach:
        x = interpolate(x.T, *times, jnp.float32(group.fs), reach).T
    inside = jnp.arange(batch.shape[2], dtype=jnp.int32) < group.length[:, None]
    x = jnp.where(inside, x * group.scale[:, None] + group.shift[:, None], 0)
    return batch.at[group.record, group.lead].set(x, mode="drop")


@jax.jit
def _leads_last(batch: ByLead) -> Float[Array, "size samples leads"]:
    return batch.swapaxes(1, 2)
