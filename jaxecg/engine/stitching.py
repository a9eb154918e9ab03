"""Applying a kernel to whole traces, and joining the results of their tiles.

Neighbouring tiles overlap, and each slot of a trace is owned by exactly one of them. Stitching
keeps what a tile found in its own slots, and turns the tile's indices into the trace's. There is
a function for each kind of result: marks, values at given positions, and samples.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.devices import within_memory
from jaxecg.engine.options import Options
from jaxecg.engine.stream import Batch, stream
from jaxecg.engine.tiling import HALO, Trace
from jaxecg.slots import EDGE_S, MARGIN, to_samples

#: A slot that lacks more than this share of its samples could hide a mark, and is unusable.
_MAX_MISSING = 0.2

Kernel = Callable[..., Any]
#: Takes the number of a trace, the index of a first sample, and the samples from there on.
Sink = Callable[[int, int, Float[np.ndarray, " n"]], None]
#: Ascending sample indices, the confidence of each, and whether each slot is usable. A named tuple
#: would show in the time that a ten-second trace takes.
TraceMarks = tuple[
    Int[np.ndarray, " marks"], Float[np.ndarray, " marks"], Bool[np.ndarray, " slots"]
]

_NO_POSITIONS = np.empty(0, np.int64)
_NO_MARKS = (_NO_POSITIONS, np.empty(0, np.float32), np.empty(0, bool))


def stitch_marks(kernel: Kernel, traces: Sequence[Trace], options: Options) -> list[TraceMarks]:
    """For a kernel that gives `Detections`: at most one mark in each slot."""

    def work(options: Options) -> list[TraceMarks]:
        tiles_of: list[list[TraceMarks]] = [[] for _ in traces]
        for batch in stream(kernel, traces, options):
            for piece, marks in zip(batch.pieces, _owned_marks(batch, traces), strict=True):
                tiles_of[piece.trace].append(marks)
        return [tiles[0] if len(tiles) == 1 else _joined(tiles) for tiles in tiles_of]

    return within_memory(work, options)


def _joined(tiles: Sequence[TraceMarks]) -> TraceMarks:
    position, confidence, usable = map(np.concatenate, zip(_NO_MARKS, *tiles, strict=True))
    return position, confidence, usable


def _owned_marks(batch: Batch, traces: Sequence[Trace]) -> list[TraceMarks]:
    """Each tile's marks. The batch is done at once: a short trace takes only microseconds."""
    output, (_, slots, per_slot) = batch.output, batch.shape
    numbers, *places = zip(*batch.pieces, strict=True)
    origin, first_slot, stop_slot = np.array(places)
    length = np.array([traces[number].length for number in numbers])

    # All marks of the batch in one list, tile after tile, and the tile of each.
    marked = np.flatnonzero(_without_halos(output.position >= 0, batch))
    tile = marked // slots
    position = output.position.take(marked) + origin[tile]
    edge = to_samples(EDGE_S, per_slot)
    inside = (position >= edge) & (position < length[tile] - edge)
    position, confidence = position[inside], output.confidence.take(marked[inside])
    bounds = tile[inside].searchsorted(np.arange(len(numbers) + 1)).tolist()

    # A trace's first and last tile also own its margins, which are no part of the trace.
    past_trace = (length - origin - 1) // per_slot + 1
    owned = (np.maximum(first_slot, MARGIN).tolist(), np.minimum(stop_slot, past_trace).tolist())
    tiles = zip(bounds[:-1], bounds[1:], _usable(batch), *owned, strict=True)
    return [
        (position[begin:end], confidence[begin:end], usable[first:stop])
        for begin, end, usable, first, stop in tiles
    ]


def _without_halos(
    marked: Bool[np.ndarray, "tiles slots"], batch: Batch
) -> Bool[np.ndarray, "tiles slots"]:
    """Clear the slots that a tile does not own, in place. Small tiles hold whole traces."""
    if batch.shape.slots > 2 * HALO:
        for row, piece in zip(marked, batch.pieces, strict=True):
            row[: piece.first_slot] = row[piece.stop_slot :] = False
    return marked


def _usable(batch: Batch) -> Bool[np.ndarray, "tiles slots"]:
    """What the kernel calls usable, unless every lead has a gap there, which it cannot see."""
    if not batch.missing:
        return batch.output.usable.copy()
    leads, slots, per_slot = batch.shape
    in_gap = np.zeros((len(batch.pieces), leads, slots), bool)
    for (tile, lead), missing in batch.missing.items():
        in_gap[tile, lead] = missing.reshape(slots, per_slot).mean(axis=1) > _MAX_MISSING
    return batch.output.usable & ~in_gap.all(axis=1)


def stitch_at_anchors(
    kernel: Kernel,
    traces: Sequence[Trace],
    options: Options,
    relative_memory: int,
    into: Sequence[Float[np.ndarray, "anchors ..."]],
) -> None:
    """For a kernel that takes anchors, and gives arrays with a row for the anchor in each slot.

    Each array of `into` gets one of them, with a row for every anchor of every trace in turn. Of
    anchors that share a slot the kernel sees only the last, and the others get NaN.
    """
    anchors = [_NO_POSITIONS if trace.anchors is None else trace.anchors for trace in traces]
    counts = [len(own) for own in anchors]
    first_row = np.cumsum([0, *counts]).tolist()
    # A trace without anchors needs no tiles.
    wanted = [t if count else t._replace(length=0) for t, count in zip(traces, counts, strict=True)]

    def work(options: Options) -> None:
        for batch in stream(kernel, wanted, options, relative_memory):
            per_slot = batch.shape.per_slot
            for tile, (number, origin, first_slot, stop_slot) in enumerate(batch.pieces):
                owned_samples = (origin + first_slot * per_slot, origin + stop_slot * per_slot)
                begin, end = anchors[number].searchsorted(owned_samples)
                rows = slice(first_row[number] + begin, first_row[number] + end)
                slot = (anchors[number][begin:end] - origin) // per_slot
                for target, values in zip(into, batch.output, strict=True):
                    target[rows] = values[tile, slot]

    within_memory(work, options)
    trace = np.repeat(np.arange(len(traces)), counts)
    per_slot = np.array([own.per_slot for own in traces], int)[trace]
    slot = np.concatenate([_NO_POSITIONS, *anchors]) // per_slot
    shares_slot_with_next = (np.diff(slot, append=-1) == 0) & (np.diff(trace, append=-1) == 0)
    for target in into:
        target[shares_slot_with_next] = np.nan


def stitch_samples(kernel: Kernel, traces: Sequence[Trace], options: Options, sink: Sink) -> None:
    """For a kernel that turns one lead's samples into others. A missing sample stays missing.

    The result goes to `sink` tile by tile, so that a long trace is never in memory whole.
    """

    def work(options: Options) -> None:
        for batch in stream(kernel, traces, options):
            per_slot = batch.shape.per_slot
            for tile, (number, origin, first_slot, stop_slot) in enumerate(batch.pieces):
                begin = max(first_slot * per_slot, -origin)
                end = min(stop_slot * per_slot, traces[number].length - origin)
                samples = batch.output[tile, begin:end].astype(float)
                if (tile, 0) in batch.missing:
                    samples[batch.missing[tile, 0][begin:end]] = np.nan
                sink(number, origin + begin, samples)

    within_memory(work, options)
