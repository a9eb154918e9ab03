"""Cutting signals into overlapping tiles of a few fixed shapes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from jaxecg.arithmetic import ceil_div
from jaxecg.slots import MARGIN

#: Slots in a tile: room for 10 s, 30 s, 1 min, 3 min and 10 min.
TILE_SLOTS = (64, 192, 384, 1280, 3584)
#: For methods that take a tile for a whole record. The largest holds the papers' 30 minutes.
WHOLE_SLOTS = (*TILE_SLOTS, 10_752)
#: Slots at each end of a tile that only give context. No method looks farther.
HALO = 128
#: Smaller tiles would be mostly halo, so they only take whole records.
SMALLEST_CUT = 1280
#: What is sent of a trace that has no codes.
FLOATS = np.dtype(np.float32)


class Sliceable(Protocol):
    """An array of (samples,) or (samples, leads), or something that reads such slices.

    It may give a list with an array for each lead instead, which saves a copy.
    """

    def __getitem__(self, span: slice, /) -> Any: ...


class Codes(NamedTuple):
    """What stored integers mean. With these, they go to a device as they are."""

    dtype: np.dtype
    #: For each lead: its sign, its offset, whether a value marks gaps, and which.
    table: Int[np.ndarray, "leads 4"]


class Trace(NamedTuple):
    """One signal, as the engine reads it."""

    samples: Sliceable
    length: int
    leads: int
    per_slot: int
    #: Subtracted before the samples are rounded to float32.
    offset: Float[np.ndarray, " leads"] | None = None
    #: None if the samples are physical values, with NaN in gaps.
    codes: Codes | None = None


class Shape(NamedTuple):
    """What the tiles of a batch have in common."""

    leads: int
    slots: int
    per_slot: int
    dtype: np.dtype

    @property
    def lead_slots(self) -> int:
        return self.leads * self.slots


class Pieces(NamedTuple):
    """The places of tiles in their traces."""

    trace: Int[np.ndarray, " tiles"]
    #: The trace's sample at which the tile begins; negative in the first margin.
    origin: Int[np.ndarray, " tiles"]
    #: The tile's slots that it owns. The others are context, and belong to its neighbours.
    first_slot: Int[np.ndarray, " tiles"]
    stop_slot: Int[np.ndarray, " tiles"]

    @property
    def tiles(self) -> int:
        return len(self.trace)

    def only(self, rows: slice | Int[np.ndarray, " chosen"]) -> "Pieces":
        return Pieces(*(column[rows] for column in self))


def codes_of(
    dtype: np.dtype, signs: Sequence[int], offsets: Sequence[float], gaps: Sequence[int | None]
) -> Codes | None:
    """None for a type that int32 cannot hold. A sample's value is sign * stored - offset."""
    if dtype.kind not in "iu" or not np.can_cast(dtype, np.int32):
        return None
    limits, table = np.iinfo(dtype), []
    for sign, offset, gap in zip(signs, offsets, gaps, strict=True):
        can_occur = gap is not None and limits.min <= gap <= limits.max
        table.append((sign, sign * int(offset), can_occur, gap if can_occur else 0))
    return Codes(dtype.newbyteorder("="), np.array(table, np.int32))


def plan_tiles(
    traces: Sequence[Trace], sizes: Sequence[int], whole: bool = False
) -> dict[Shape, Pieces]:
    """All tiles by shape, in order. How a trace is cut depends on its own length alone.

    If it is to stay `whole`, it is cut only where the largest size does not hold it.
    """
    plan: dict[Shape, list[int]] = defaultdict(list)
    cuts: dict[tuple[Any, ...], tuple[list[int], list[tuple[int, int, int]]]] = {}
    for number, (_, length, leads, per_slot, _, codes) in enumerate(traces):
        if not length:
            continue
        dtype = codes.dtype if codes else FLOATS
        key = (length, leads, per_slot, dtype)
        if key not in cuts:
            slots, spans = _cut(length, per_slot, sizes, whole)
            cuts[key] = plan[Shape(leads, slots, per_slot, dtype)], spans
        rows, spans = cuts[key]
        for span in spans:
            rows += (number, *span)
    return {shape: Pieces(*np.array(rows).reshape(-1, 4).T) for shape, rows in plan.items()}


def _cut(
    length: int, per_slot: int, sizes: Sequence[int], whole: bool
) -> tuple[int, list[tuple[int, int, int]]]:
    total = ceil_div(length, per_slot) + 2 * MARGIN
    counts = {
        size: 1 if total <= size else ceil_div(total - 2 * HALO, size - 2 * HALO)
        for size in sizes
        if total <= size or size >= (max(sizes) if whole else SMALLEST_CUT)
    }
    size = min(counts, key=lambda size: size * counts[size])
    starts = [number * (size - 2 * HALO) for number in range(counts[size])]
    return size, [
        (
            (start - MARGIN) * per_slot,
            HALO if start else 0,
            total - start if start == starts[-1] else size - HALO,
        )
        for start in starts
    ]
