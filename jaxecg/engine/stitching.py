"""Applying a kernel to whole traces, and joining the results of their tiles.

Neighbouring tiles overlap, and each slot of a trace is owned by exactly one of them. Stitching
keeps what a tile found in its own slots, and turns the tile's indices into the trace's. There is
a function for each kind of result: marks, values at given positions, and samples.
"""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.devices import within_memory
from jaxecg.engine.options import Options
from jaxecg.engine.stream import Batch, stream
from jaxecg.engine.tiling import Trace
from jaxecg.methods.common.quality import UNUSABLE
from jaxecg.slots import EDGE_S, MARGIN, to_samples

#: A slot that lacks more than this share of its samples could hide a mark, and is unusable.
_MAX_MISSING = 0.2

Kernel = Callable[..., Any]
#: Takes the number of a trace, the index of a first sample, and the samples from there on.
Sink = Callable[[int, int, Float[np.ndarray, " n"]], None]

_NO_POSITIONS = np.empty(0, np.int64)


class StitchedMarks(NamedTuple):
    """The marks of traces that were cut into tiles of one shape, one trace after the other."""

    #: For each trace: its number, and how many marks and slots it has.
    traces: Int[np.ndarray, " traces"]
    marks: Int[np.ndarray, " traces"]
    slots: Int[np.ndarray, " traces"]
    #: Sample indices, ascending in each trace.
    position: Int[np.ndarray, " marks"]
    confidence: Float[np.ndarray, " marks"]
    complexes: Float[np.ndarray, "fields leads marks"]
    grade: Int[np.ndarray, " slots"]


def stitch_marks(kernel: Kernel, traces: Sequence[Trace], options: Options) -> list[StitchedMarks]:
    """For a kernel that gives `Detections`. A trace without samples is in no result.

    Many traces are done at once throughout: a short one takes only microseconds.
    """

    def work(options: Options) -> list[StitchedMarks]:
        batches = stream(kernel, traces, options, many_small_steps=True)
        shapes = groupby(batches, lambda batch: batch.shape)
        return [_joined([_owned_marks(batch, traces) for batch in own]) for _, own in shapes]

    return within_memory(work, options)


def _joined(batches: Sequence[StitchedMarks]) -> StitchedMarks:
    """In `batches`, each tile stands as a trace of its own."""
    tiles = StitchedMarks(*(np.concatenate(x, axis=-1) for x in zip(*batches, strict=True)))
    traces, first = np.unique(tiles.traces, return_index=True)
    marks, slots = (np.add.reduceat(count, first) for count in (tiles.marks, tiles.slots))
    return tiles._replace(traces=traces, marks=marks, slots=slots)


def _owned_marks(batch: Batch, traces: Sequence[Trace]) -> StitchedMarks:
    output, (_, slots, per_slot) = batch.output, batch.shape
    numbers, origin, first_slot, stop_slot = np.array(list(zip(*batch.pieces, strict=True)))
    length = np.array([traces[piece.trace].length for piece in batch.pieces])

    # All marks of the batch in one list, tile after tile.
    marked = np.flatnonzero(output.position >= 0)
    tile = marked // slots
    slot, position = marked - tile * slots, output.position.take(marked) + origin[tile]
    edge = to_samples(EDGE_S, per_slot)
    kept = (slot >= first_slot[tile]) & (slot < stop_slot[tile])
    kept &= (position >= edge) & (position < length[tile] - edge)
    marked = marked[kept]
    complexes = output.complexes.transpose(1, 2, 0, 3)

    # A trace's first and last tile also own its margins, which are no part of the trace.
    first = np.maximum(first_slot, MARGIN)
    stop = np.maximum(np.minimum(stop_slot, (length - origin - 1) // per_slot + 1), first)
    every = np.arange(slots, dtype=np.int16)
    owned = (every >= first[:, None].astype(np.int16)) & (every < stop[:, None].astype(np.int16))
    return StitchedMarks(
        traces=numbers,
        marks=np.bincount(tile[kept], minlength=len(numbers)),
        slots=stop - first,
        position=position[kept],
        confidence=output.confidence.take(marked),
        complexes=complexes.reshape(*complexes.shape[:2], -1).take(marked, axis=2),
        grade=_grades(batch)[owned],
    )


def _grades(batch: Batch) -> Int[np.ndarray, "tiles slots"]:
    """The kernel's, unless every lead has a gap there, which it cannot see."""
    if not batch.missing:
        return batch.output.grade
    leads, slots, per_slot = batch.shape
    in_gap = np.zeros((len(batch.pieces), leads, slots), bool)
    for (tile, lead), missing in batch.missing.items():
        in_gap[tile, lead] = missing.reshape(slots, per_slot).mean(axis=1) > _MAX_MISSING
    return np.where(in_gap.all(axis=1), UNUSABLE, batch.output.grade)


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
