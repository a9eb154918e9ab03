"""Applying a kernel to whole waveforms, and joining the results of their tiles.

Neighbouring tiles overlap, and each slot of a waveform is owned by exactly one of them. Stitching
keeps what a tile found in its own slots, and turns the tile's indices into the waveform's. There is
a function for each kind of result: marks, values at given positions, and samples.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.anchors import Anchors, PerTile, ranges
from jaxecg.engine.direct import whole_at_anchors, whole_samples
from jaxecg.engine.kernel import AfterSteps, Kernel
from jaxecg.engine.stream import Computed, Stream
from jaxecg.engine.tiling import Shape
from jaxecg.methods.common.quality import UNUSABLE
from jaxecg.slots import EDGE_S, MARGIN, to_samples

#: Takes the number of a lead, the index of a first sample, and the float32 samples from there on.
Sink = Callable[[int, int, Float[np.ndarray, " n"]], None]


class StitchedMarks(NamedTuple):
    """The marks of waveforms whose tiles have one shape, one waveform after the other."""

    #: For each waveform: its number, and how many marks and slots it has.
    waveforms: Int[np.ndarray, " waveforms"]
    marks: Int[np.ndarray, " waveforms"]
    slots: Int[np.ndarray, " waveforms"]
    #: Sample indices, ascending in each waveform.
    position: Int[np.ndarray, " marks"]
    confidence: Float[np.ndarray, " marks"]
    complexes: Float[np.ndarray, "fields leads marks"]
    grade: Int[np.ndarray, " slots"]


def stitch_marks(
    lengths: Int[np.ndarray, " waveforms"], results: Iterator[Computed]
) -> tuple[list[StitchedMarks], list[Computed]]:
    """Joins the tiles' `Detections` into marks.

    `lengths` has each lead if a kernel takes those alone.

    The results that steps have followed need no stitching, and are given as they are.
    """
    by_shape: dict[Shape, list[tuple[np.ndarray, StitchedMarks]]] = defaultdict(list)
    whole = []
    for result in results:
        if isinstance(result.output, AfterSteps):
            whole.append(result)
        else:
            by_shape[result.shape].append((result.pieces.origin, _owned_marks(result, lengths)))
    return [_joined(batches) for batches in by_shape.values()], whole


def _joined(batches: list[tuple[Int[np.ndarray, " tiles"], StitchedMarks]]) -> StitchedMarks:
    """The marks of all batches as one.

    In `batches`, each tile stands as a waveform of its own, and comes with its origin.
    """
    batches.sort(key=lambda entry: (entry[1].waveforms[0], entry[0][0]))
    origins, marks = zip(*batches, strict=True)
    tiles = StitchedMarks(*(np.concatenate(x, axis=-1) for x in zip(*marks, strict=True)))
    if (np.diff(tiles.waveforms) < 0).any():
        tiles = _in_order(tiles, np.lexsort((np.concatenate(origins), tiles.waveforms)))
    first = np.flatnonzero(np.diff(tiles.waveforms, prepend=-1))
    counts, slots = (np.add.reduceat(count, first) for count in (tiles.marks, tiles.slots))
    return tiles._replace(waveforms=tiles.waveforms[first], marks=counts, slots=slots)


def _in_order(tiles: StitchedMarks, order: Int[np.ndarray, " tiles"]) -> StitchedMarks:
    """The marks in this order.

    A long waveform's leads come tile by tile, and are wanted lead by lead.
    """
    mark, slot = (
        ranges((np.cumsum(count) - count)[order], count[order])[0]
        for count in (tiles.marks, tiles.slots)
    )
    indices = [order] * 3 + [mark] * 3 + [slot]
    return StitchedMarks(*(x.take(at, axis=-1) for x, at in zip(tiles, indices, strict=True)))


def _owned_marks(batch: Computed, lengths: Int[np.ndarray, " waveforms"]) -> StitchedMarks:
    output, (_, slots, per_slot, _) = batch.output, batch.shape
    numbers, origin, first_slot, stop_slot = batch.pieces
    length = lengths[numbers]

    # All marks of the batch in one list, tile after tile.
    edge, width = to_samples(EDGE_S, per_slot), slots * per_slot
    kept = _between(np.arange(slots), first_slot, stop_slot, slots)
    kept &= _between(output.position, edge - origin, length - edge - origin, width)
    marked = np.flatnonzero(kept)
    counts = np.diff(marked.searchsorted(np.arange(len(numbers) + 1) * slots))

    # A waveform's first and last tile also own its margins, which are no part of the waveform.
    first = np.maximum(first_slot, MARGIN)
    stop = np.maximum(np.minimum(stop_slot, (length - origin - 1) // per_slot + 1), first)
    return StitchedMarks(
        waveforms=numbers,
        marks=counts,
        slots=stop - first,
        position=output.position.take(marked) + origin.repeat(counts),
        confidence=output.confidence.take(marked),
        complexes=_at_marks(output.complexes, marked, counts),
        grade=_grades(batch)[_between(np.arange(slots), first, stop, slots)],
    )


def _between(
    x: Int[np.ndarray, "... slots"], first: PerTile, stop: PerTile, most: int
) -> Bool[np.ndarray, "tiles slots"]:
    """Whether `x` lies in each tile's range. The ranges are cut to 0 and `most`, to fit int32."""
    x = x.astype(np.int32, copy=False)
    low, high = np.minimum(np.maximum([first, stop], 0), most).astype(np.int32)[..., None]
    return (x >= low) & (x < high)


def _at_marks(
    x: Float[np.ndarray, "tiles fields leads slots"],
    marked: Int[np.ndarray, " marks"],
    counts: PerTile,
) -> Float[np.ndarray, "fields leads marks"]:
    """The values of `x` at the marked slots.

    `marked` counts the slots of all tiles in turn. Plain indexing is several times slower.
    """
    tiles, fields, leads, slots = x.shape
    at = marked + (np.arange(tiles) * ((fields * leads - 1) * slots)).repeat(counts)
    flat, taken = x.reshape(-1), np.empty((fields * leads, len(at)), x.dtype)
    for number, row in enumerate(taken):
        flat[number * slots :].take(at, out=row, mode="clip")
    return taken.reshape(fields, leads, len(at))


def _grades(batch: Computed) -> Int[np.ndarray, "tiles slots"]:
    """Each slot's grade: the kernel's, unless all leads have a gap, which it cannot see."""
    if batch.missing is None:
        return batch.output.grade
    return np.where(batch.missing.all(axis=1), UNUSABLE, batch.output.grade)


def stitch_at_anchors(
    kernel: Kernel,
    stream: Stream,
    positions: Int[np.ndarray, " anchors"],
    counts: Int[np.ndarray, " waveforms"],
    into: Sequence[Float[np.ndarray, "rows ..."]],
) -> None:
    """Applies a kernel that takes each lead with anchors, and gives a row for each slot.

    Each array of `into` gets one of them, with a row for every anchor in every lead of every
    waveform in turn. Of anchors that share a slot the kernel sees only the last, and the others get
    NaN.
    """
    if whole_at_anchors(kernel, stream.waveforms.kinds, stream.options, positions, into):
        return
    anchors = Anchors(positions, counts, stream.lengths)
    waveform = np.repeat(np.arange(len(counts)), stream.leads)
    number, lead = ranges((np.cumsum(counts) - counts)[waveform], counts[waveform])
    in_leads = Anchors(positions[number], counts[waveform], stream.lengths[waveform])

    def stitch(results: Iterator[Computed]) -> None:
        for pieces, shape, output, _ in results:
            owned = (pieces.first_slot, pieces.stop_slot)
            row, tile, position = in_leads.within(pieces, *owned, shape.per_slot)
            for target, values in zip(into, output, strict=True):
                target[row] = values[tile, position // shape.per_slot]

    stream.apply(kernel, stitch, anchors, wanted=lambda _, pieces: counts[pieces.waveform].any())
    slot = in_leads.positions // stream.per_slot[waveform][lead]
    shares_slot_with_next = (np.diff(slot, append=-1) == 0) & (np.diff(lead, append=-1) == 0)
    for target in into:
        target[shares_slot_with_next] = np.nan


def stitch_samples(kernel: Kernel, stream: Stream, sink: Sink) -> None:
    """Applies a kernel that turns each lead's samples into others. A missing sample stays missing.

    The result goes to `sink` tile by tile, so that a long waveform is never in memory whole.
    """
    if leads := whole_samples(kernel, stream.waveforms.kinds, stream.options):
        for number, samples in enumerate(leads):
            sink(number, 0, samples)
        return
    lengths = np.repeat(stream.lengths, stream.leads)

    def stitch(results: Iterator[Computed]) -> None:
        for pieces, shape, output, missing in results:
            begins = np.maximum(pieces.first_slot * shape.per_slot, -pieces.origin)
            ends = np.minimum(
                pieces.stop_slot * shape.per_slot, lengths[pieces.waveform] - pieces.origin
            )
            places = np.stack([pieces.waveform, pieces.origin, begins, ends], axis=1).tolist()
            for tile, (lead, origin, begin, end) in enumerate(places):
                samples = output[tile, begin:end]
                if missing is not None:
                    samples = np.where(missing[tile, 0, begin:end], np.nan, samples)
                sink(lead, origin + begin, samples)

    stream.apply(kernel, stitch)
