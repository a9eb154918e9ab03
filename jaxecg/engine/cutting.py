"""Cutting waveforms into tiles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.anchors import ranges
from jaxecg.engine.options import ONE_SHAPE, Options
from jaxecg.engine.ragged import groups_of
from jaxecg.engine.tiling import HALO, SMALLEST_CUT, TILE_SLOTS, Pieces, Shape, Waveform
from jaxecg.engine.waveforms import Waveforms
from jaxecg.slots import MARGIN


def plan_tiles(
    waveforms: Waveforms, sizes: Sequence[int], whole: bool = False
) -> dict[Shape, Pieces]:
    """All tiles by shape, in order. How a waveform is cut depends on its own length alone.

    If it is to stay `whole`, it is cut only where the largest size does not hold it.
    """
    (forms, form), (filled,) = waveforms.forms(), waveforms.places.length.nonzero()
    total, plan = 2 * MARGIN - (-waveforms.places.length // waveforms.per_slot), {}
    distinct = sorted(set(total.tolist()))
    cuts = np.array([_cut(length, sizes, whole) for length in distinct], int).reshape(-1, 2)
    size, counts = cuts[np.array(distinct).searchsorted(total)].T
    for group in groups_of((size * len(forms) + form)[filled]):
        numbers_in_group = filled[group]
        (leads, per_slot, dtype), slots = (
            forms[form.item(numbers_in_group[0])],
            size.item(numbers_in_group[0]),
        )
        number, owner = ranges(0 * numbers_in_group, counts[numbers_in_group])
        waveform, start = numbers_in_group[owner], number * (slots - 2 * HALO)
        stop = np.where(number == counts[waveform] - 1, total[waveform] - start, slots - HALO)
        pieces = Pieces(waveform, (start - MARGIN) * per_slot, HALO * (number > 0), stop)
        plan[Shape(leads, slots, per_slot, dtype)] = pieces
    return plan


def fitted_to(waveform: Waveform) -> Options:
    """Options with one record's best tile size, for a kernel so slow that padding counts."""
    size, count = _cut(ceil_div(waveform.length, waveform.per_slot) + 2 * MARGIN, TILE_SLOTS, False)
    is_one_strip = count == 1 and waveform.length > 0
    return replace(ONE_SHAPE, batch_slots=size, tile_slots=(size,), is_one_strip=is_one_strip)


def _cut(slots: int, sizes: Sequence[int], whole: bool) -> tuple[int, int]:
    """The size and the number of the tiles that hold so many slots with the least to spare."""
    counts = {
        size: 1 if slots <= size else ceil_div(slots - 2 * HALO, size - 2 * HALO)
        for size in sizes
        if slots <= size or size >= (max(sizes) if whole else SMALLEST_CUT)
    }
    return min(counts.items(), key=lambda entry: entry[0] * entry[1])
