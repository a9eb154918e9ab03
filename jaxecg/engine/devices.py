"""The local devices, and how large a batch suits them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax

from jaxecg.engine.cores import granted_cores
from jaxecg.engine.kernel import Kernel
from jaxecg.engine.options import Options
from jaxecg.engine.tiling import SMALLEST_CUT, TILE_SLOTS, WHOLE_SLOTS, Shape
from jaxecg.errors import DeviceError, JaxEcgError, first_line
from jaxecg.words import install_command

#: A CPU's batch is one to eight of the largest tile, and at most this many samples if it can be.
#: Smaller ones pay for each of detection's many small steps, and larger ones leave the cache.
_CPU_TILES, _CPU_SAMPLES = 8, 1 << 21
#: An accelerator's batch is at most 13 hours of one lead. More would only hold up the results.
_MOST_SLOTS = 1 << 18
#: Far above what the most demanding detector needs at 1 kHz.
_BYTES_PER_SLOT = 1 << 16
#: With fewer batches for each device, one more or less would leave them unevenly loaded.
_BATCHES_A_DEVICE = 8
#: Batches stay on a device for later stages in up to this share of its memory, or bytes on a CPU.
_KEPT_SHARE, _KEPT_ON_A_CPU = 0.25, 64 << 20
#: More would only wait for Python's interpreter lock.
_MOST_READERS = 8
#: JAX raises some of XLA's errors as a ValueError that begins like "INTERNAL: ".
_XLA_STATUS = re.compile(r"[A-Z_]{7,}: ")


class Demand(NamedTuple):
    """How much work a pipeline can expect, in multiples of one piece of it."""

    in_all: float = 1
    at_once: int = 1


def local_devices(kind: str | None) -> list[Any]:
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError as error:
        if kind in (None, "cpu"):
            raise JaxEcgError(
                f"JAX cannot start ({error}); mend that, or use --device cpu"
            ) from error
        install = install_command("cuda") if kind == "gpu" else f'pip install "jax[{kind}]"'
        raise JaxEcgError(
            f"JAX finds no {kind} device. On a machine that has one, run {install}; "
            "otherwise use --device cpu"
        ) from error


def memory_of(device: Any) -> int | None:
    """The device's memory in bytes; None for a CPU."""
    return (device.memory_stats() or {}).get("bytes_limit")


def reader_threads() -> int:
    """The number of reading threads: one more than the cores, since one may wait for the disk."""
    return min(granted_cores() + 1, _MOST_READERS)


def is_one_cpu(kind: str | None) -> bool:
    first, *others = local_devices(kind)
    return not (others or memory_of(first))


@contextmanager
def failures_of(device: object) -> Iterator[None]:
    """Turns what XLA reports inside this into a `DeviceError`."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if isinstance(error, ValueError) and not _XLA_STATUS.match(str(error)):
            raise
        raise DeviceError.of(device, first_line(error)) from error


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, DeviceError) and "RESOURCE_EXHAUSTED" in str(error.__cause__)


def cpu_batch_slots(per_slot: int, bulky: bool = False) -> int:
    tile = TILE_SLOTS[-1]
    tiles = min(_CPU_SAMPLES // (tile * per_slot), _CPU_TILES)
    return tile * max(tiles // 2 if bulky else tiles, 1)


class Sizes:
    """The sizes of tiles, batches and calls, for `count` devices with so much memory each."""

    def __init__(self, options: Options, count: int, memory: int | None) -> None:
        self._options, self._count, self._memory = options, count, memory
        self._most = options.batch_slots or _MOST_SLOTS
        if memory and not options.batch_slots:
            self._most = min(max(memory // _BYTES_PER_SLOT, TILE_SLOTS[0]), _MOST_SLOTS)
        self._chosen: dict[Shape, int] = {}
        self.kept_bytes = count * _KEPT_SHARE * memory if memory else _KEPT_ON_A_CPU

    @property
    def tile_slots(self) -> list[int]:
        if self._options.whole_records:
            return list(WHOLE_SLOTS)
        return [size for size in self._options.tile_slots if size <= max(self._most, SMALLEST_CUT)]

    def batch_slots(self, shape: Shape, tiles: int, demand: Demand) -> int:
        """The size of a batch, in slots.

        An accelerator's batch shrinks in steps of four, until the work can fill many.
        """
        slots, least = self._most, cpu_batch_slots(shape.per_slot, self._options.bulky)
        if self._options.batch_slots:
            return slots
        if not self._memory:
            return min(slots, least)
        for_each = tiles * shape.lead_slots / self._count
        fillable = for_each * min(demand.in_all / _BATCHES_A_DEVICE, demand.at_once / 2)
        while slots > max(fillable, least):
            slots = max(slots // 4, least)
        # Each size is compiled anew, so a shape never goes back to a smaller one.
        self._chosen[shape] = min(max(self._chosen.get(shape, 0), slots), self._most)
        return self._chosen[shape]

    def call_rows(self, kernel: Kernel, shape: Shape, batch_slots: int) -> int:
        """How many tiles of a batch the kernel takes at a time; single leads if it takes those."""
        slots = min(batch_slots, self._most) // kernel.relative_memory
        if kernel.cpu_slots and not (self._memory or self._options.batch_slots):
            slots = min(slots, kernel.cpu_slots)
        tiles = max(batch_slots // shape.lead_slots, 1)
        if kernel.each_lead:
            return min(max(slots // shape.slots, 1), tiles * shape.leads)
        return max(slots // shape.lead_slots, 1)

    def shrink(self, kernel: Kernel, shape: Shape, batch_slots: int, call_rows: int) -> bool:
        """Makes the next call smaller, after one ran out of memory.

        False if it cannot be smaller.
        """
        if call_rows > 1:
            size = shape.slots if kernel.each_lead else shape.lead_slots
            smaller = min(batch_slots, call_rows * size * kernel.relative_memory) // 2
        elif shape.slots > SMALLEST_CUT and not self._options.whole_records:
            smaller = SMALLEST_CUT
        else:
            return False
        self._most = min(self._most, smaller)
        return True
