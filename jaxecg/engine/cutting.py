"""Cutting traces into tiles."""

from collections.abc import Sequence

import numpy as np

from jaxecg.engine.anchors import ranges
from jaxecg.engine.ragged import groups_of
from jaxecg.engine.tiling import HALO, SMALLEST_CUT, Pieces, Shape
from jaxecg.engine.traces import Traces
from jaxecg.slots import MARGIN

_NEVER = 1 << 40


def plan_tiles(traces: Traces, sizes: Sequence[int], whole: bool = False) -> dict[Shape, Pieces]:
    """All tiles by shape, in order. How a trace is cut depends on its own length alone.

    If it is to stay `whole`, it is cut only where the largest size does not hold it.
    """
    (forms, form), lengths, per_slot = traces.forms(), traces.places.length, traces.per_slot
    total, size = -(-lengths // per_slot) + 2 * MARGIN, np.array(sizes)[:, None]
    may_cut = size >= (max(sizes) if whole else SMALLEST_CUT)
    when_cut = np.where(may_cut, -((2 * HALO - total) // np.maximum(size - 2 * HALO, 1)), _NEVER)
    options = np.where(total <= size, 1, when_cut)
    chosen = (options * size).argmin(axis=0)
    counts, plan = options[chosen, np.arange(len(total))], {}
    filled = np.flatnonzero(lengths)
    for group in groups_of((form * len(sizes) + chosen)[filled]):
        own = filled[group]
        (leads, samples, dtype), slots = forms[form[own[0]]], sizes[chosen[own[0]]]
        number, owner = ranges(np.zeros_like(own), counts[own])
        trace, start = own[owner], number * (slots - 2 * HALO)
        stop = np.where(number == counts[trace] - 1, total[trace] - start, slots - HALO)
        pieces = Pieces(trace, (start - MARGIN) * samples, HALO * (number > 0), stop)
        plan[Shape(leads, slots, samples, dtype)] = pieces
    return plan
