"""Feeding batches of tiles to the devices, so that reading overlaps computing."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.buffers import Buffer
from jaxecg.engine.compiler import compiled
from jaxecg.engine.devices import CPU_BATCH_SLOTS, batch_slots, local_devices, wide_cpu_batch
from jaxecg.engine.options import Options
from jaxecg.engine.tiling import SMALLEST_CUT, Piece, Shape, Trace, plan_tiles
from jaxecg.methods.common.tile import Tile, close_gaps

# One batch per device computes while the next is filled.
_IN_FLIGHT = 2


class Batch(NamedTuple):
    pieces: Sequence[Piece]
    shape: Shape
    #: The kernel's arrays, each (pieces, slots, ...).
    output: Any
    #: Samples that were missing, by (row, lead); most rows have none.
    missing: dict[tuple[int, int], Bool[np.ndarray, " samples"]]


def stream(
    kernel: Callable[..., Any],
    traces: Sequence[Trace],
    options: Options,
    relative_memory: int = 1,
    many_small_steps: bool = False,
) -> Iterator[Batch]:
    """Apply `kernel` to every tile. The pieces of one trace come in order."""
    devices = local_devices(options.device)
    limit = batch_slots(options, relative_memory)
    sizes = [size for size in options.tile_slots if size <= max(limit, SMALLEST_CUT)]
    for shape, pieces in plan_tiles(traces, sizes).items():
        rows = _rows(shape, len(pieces), limit)
        if many_small_steps and limit == CPU_BATCH_SLOTS and not options.batch_slots:
            rows = max(wide_cpu_batch(shape.per_slot) // (shape.leads * shape.slots), 1)
        depth = min(_IN_FLIGHT * len(devices), ceil_div(len(pieces), rows))
        buffers = [Buffer(shape, rows) for _ in range(depth)]
        pending: deque[Batch] = deque()
        for turn, start in enumerate(range(0, len(pieces), rows)):
            if len(pending) == depth:
                yield _fetch(pending.popleft())
            buffer, device = buffers[turn % depth], devices[turn % len(devices)]
            pending.append(_launch(kernel, buffer, device, traces, pieces[start : start + rows]))
        while pending:
            yield _fetch(pending.popleft())


def _rows(shape: Shape, tiles: int, limit: int) -> int:
    """A fixed count on a CPU. A far larger batch shrinks in steps of four to fit a small job."""
    slots = shape.leads * shape.slots
    while limit >= 4 * max(tiles * slots, CPU_BATCH_SLOTS):
        limit //= 4
    return max(limit // slots, 1)


def _launch(
    kernel: Callable[..., Any],
    buffer: Buffer,
    device: Any,
    traces: Sequence[Trace],
    pieces: Sequence[Piece],
) -> Batch:
    buffer.fill(traces, pieces)
    missing = {}
    # Closing gaps costs more than detection, so only the tiles that have some pay for it.
    for row, lead in buffer.rows_with_gaps():
        tile = Tile._make((buffer.samples[row, lead], buffer.recorded[row, lead]))
        closed, missing[row, lead] = jax.device_get(compiled(close_gaps, device, tile)(tile))
        buffer.replace(row, lead, *closed)
    arguments: list[Any] = [Tile._make((buffer.samples, buffer.recorded))]
    if traces[pieces[0].trace].anchors is not None:
        arguments.append(buffer.anchors(traces, pieces))
    return Batch(pieces, buffer.shape, compiled(kernel, device, *arguments)(*arguments), missing)


def _fetch(batch: Batch) -> Batch:
    output = jax.tree.map(lambda x: np.asarray(x)[: len(batch.pieces)], batch.output)
    return batch._replace(output=output)
