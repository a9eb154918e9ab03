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
#: Slots at each end of a tile that only give context. No method looks farther.
HALO = 128
#: Smaller tiles would be mostly halo, so they only take whole records.
SMALLEST_CUT = 1280


class Sliceable(Protocol):
    """An array of (samples,) or (samples, leads), or something that reads such slices."""

    def __getitem__(self, span: slice, /) -> Any: ...


class Trace(NamedTuple):
    """One signal, as the engine reads it."""

    samples: Sliceable
    length: int
    leads: int
    per_slot: int
    #: Subtracted before the samples are rounded to float32.
    offset: float | Float[np.ndarray, " leads"] = 0.0
    #: Sorted positions, for a kernel that works around given points.
    anchors: Int[np.ndarray, " anchors"] | None = None


class Shape(NamedTuple):
    leads: int
    slots: int
    per_slot: int


class Piece(NamedTuple):
    """A tile's place in its trace."""

    trace: int
    #: The trace's sample at which the tile begins; negative in the first margin.
    origin: int
    #: The tile's slots that it owns. The others are context, and belong to its neighbours.
    first_slot: int
    stop_slot: int


def plan_tiles(traces: Sequence[Trace], sizes: Sequence[int]) -> dict[Shape, list[Piece]]:
    """All tiles by shape. How a trace is cut depends on its own length alone."""
    plan: dict[Shape, list[Piece]] = defaultdict(list)
    cuts: dict[tuple[int, int, int], tuple[list[Piece], list[tuple[int, int, int]]]] = {}
    for number, (_, length, leads, per_slot, _, _) in enumerate(traces):
        if not length:
            continue
        key = (length, leads, per_slot)
        if key not in cuts:
            slots, spans = _cut(length, per_slot, sizes)
            cuts[key] = plan[Shape(leads, slots, per_slot)], spans
        pieces, spans = cuts[key]
        for origin, first, stop in spans:
            pieces.append(Piece(number, origin, first, stop))
    return plan


def _cut(
    length: int, per_slot: int, sizes: Sequence[int]
) -> tuple[int, list[tuple[int, int, int]]]:
    total = ceil_div(length, per_slot) + 2 * MARGIN
    counts = {
        size: 1 if total <= size else ceil_div(total - 2 * HALO, size - 2 * HALO)
        for size in sizes
        if total <= size or size >= SMALLEST_CUT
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
