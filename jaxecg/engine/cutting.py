"""Cutting traces into tiles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.anchors import ranges
from jaxecg.engine.options import ONE_SHAPE, Options
from jaxecg.engine.ragged import groups_of
from jaxecg.engine.tiling import HALO, SMALLEST_CUT, TILE_SLOTS, Pieces, Shape, Trace
from jaxecg.engine.traces import Traces
from jaxecg.slots import MARGIN


def plan_tiles(traces: Traces, sizes: Sequence[int], whole: bool = False) -> dict[Shape, Pieces]:
    """All tiles by shape, in order. How a trace is cut depends on its own length alone.

    If it is to stay `whole`, it is cut only where the largest size does not hold it.
    """
    (forms, form), (filled,) = traces.forms(), traces.places.length.nonzero()
    total, plan = 2 * MARGIN - (-traces.places.length // traces.per_slot), {}
    distinct = sorted(set(total.tolist()))
    cuts = np.array([_cut(own, sizes, whole) for own in distinct], int).reshape(-1, 2)
    size, counts = cuts[np.array(distinct).searchsorted(total)].T
    for group in groups_of((size * len(forms) + form)[filled]):
        own = filled[group]
        (leads, per_slot, dtype), slots = forms[form.item(own[0])], size.item(own[0])
        number, owner = ranges(0 * own, counts[own])
        trace, start = own[owner], number * (slots - 2 * HALO)
        stop = np.where(number == counts[trace] - 1, total[trace] - start, slots - HALO)
        pieces = Pieces(trace, (start - MARGIN) * per_slot, HALO * (number > 0), stop)
        plan[Shape(leads, slots, per_slot, dtype)] = pieces
    return plan


def fitted_to(trace: Trace) -> Options:
    """For one record and a kernel so slow that padding and halos count: the size that suits it."""
    size, count = _cut(ceil_div(trace.length, trace.per_slot) + 2 * MARGIN, TILE_SLOTS, False)
    is_one_strip = count == 1 and trace.length > 0
    return replace(ONE_SHAPE, batch_slots=size, tile_slots=(size,), is_one_strip=is_one_strip)


def _cut(slots: int, sizes: Sequence[int], whole: bool) -> tuple[int, int]:
    """The size and the number of the tiles that hold so many slots with the least to spare."""
    counts = {
        size: 1 if slots <= size else ceil_div(slots - 2 * HALO, size - 2 * HALO)
        for size in sizes
        if slots <= size or size >= (max(sizes) if whole else SMALLEST_CUT)
    }
    return min(counts.items(), key=lambda own: own[0] * own[1])
