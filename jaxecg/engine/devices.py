"""The local devices, and how large a batch suits them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import jax

from jaxecg.engine.options import Options
from jaxecg.engine.tiling import TILE_SLOTS
from jaxecg.errors import JaxEcgError

#: On a CPU, larger batches fall out of the cache and smaller ones pay for each call.
CPU_BATCH_SLOTS = TILE_SLOTS[-1]
#: A wide batch is up to this many times as large, and holds up to this many samples.
_WIDEST, _WIDE_SAMPLES = 4, 1 << 20
# Far above what the most demanding method needs at 1 kHz, with two batches in flight.
_BYTES_PER_SLOT = 1 << 16

Result = TypeVar("Result")


def local_devices(kind: str | None) -> list[Any]:
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError as error:
        install = 'pip install ".[cuda]"' if kind == "gpu" else f'pip install "jax[{kind}]"'
        raise JaxEcgError(
            f"JAX finds no {kind} device. On a machine that has one, run {install} in the "
            "jaxecg checkout; otherwise use --device cpu"
        ) from error


def batch_slots(options: Options, relative_memory: int = 1) -> int:
    """`relative_memory` is the memory that a kernel needs for a slot, relative to detection."""
    if options.batch_slots:
        return options.batch_slots
    memory = local_devices(options.device)[0].memory_stats() or {}
    if "bytes_limit" not in memory:
        return CPU_BATCH_SLOTS // relative_memory
    return max(memory["bytes_limit"] // _BYTES_PER_SLOT // relative_memory, TILE_SLOTS[0])


def wide_cpu_batch(per_slot: int) -> int:
    """Slots for a kernel of many small steps, where sharing those outweighs the cache."""
    return CPU_BATCH_SLOTS * min(max(_WIDE_SAMPLES // (CPU_BATCH_SLOTS * per_slot), 1), _WIDEST)


def within_memory(work: Callable[[Options], Result], options: Options) -> Result:
    """Do `work`, with half the batch each time that the device runs out of memory."""
    while True:
        try:
            return work(options)
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if "RESOURCE_EXHAUSTED" not in str(error) or isinstance(error, JaxEcgError):
                raise
            slots = batch_slots(options)
            if slots <= TILE_SLOTS[0]:
                raise JaxEcgError(
                    "the device has no memory left even for one tile; stop other programs on "
                    "it, or use --device cpu"
                ) from error
            options = replace(options, batch_slots=slots // 2)
