"""The stretches of a record that are examined for arrests. The rest is not read again."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.tiling import TILE_SLOTS
from jaxecg.methods.arrests.verdict import DOUBTS_APART, SUSPECT_REACH, in_slots
from jaxecg.methods.registry import ARRESTS
from jaxecg.slots import MARGIN

PerCell = Int[np.ndarray, " cells"]
Slots = Int[np.ndarray, " _"]

#: A cell with its context on both sides fills a tile.
_HALO, _WIDTH = 36, TILE_SLOTS[1] - 2 * MARGIN
_OWN = _WIDTH - 2 * _HALO


class Cells(NamedTuple):
    """Stretches that are examined for arrests.

    Slots are counted through all records, one after the other.
    """

    record: PerCell
    first: PerCell
    stop: PerCell
    own_first: PerCell
    own_stop: PerCell

    def only(self, chosen: slice | np.ndarray) -> "Cells":
        return Cells(*(column[chosen] for column in self))


def cells_of(slots: Ragged, first: Slots, last: Slots) -> Cells:
    """The cells that own any slot of these ranges. A record that fits a tile is one cell."""
    record = slots.starts.searchsorted(first, "right") - 1
    start, size = slots.starts[record], np.where(slots.counts > _WIDTH, _OWN, _WIDTH)
    low, high = ((x - start) // size[record] for x in (first, last))
    number, owner = ranges(low, high - low + 1)
    own_first = np.unique(start[owner] + number * size[record[owner]])
    record = slots.starts.searchsorted(own_first, "right") - 1
    start, end = slots.starts[record], slots.starts[record + 1]
    own_stop = np.minimum(own_first + size[record], end)
    # At a record's ends the context lies on one side, so that all its cells have one size.
    first = np.maximum(np.minimum(own_first - _HALO, end - _WIDTH), start)
    return Cells(record, first, np.minimum(first + _WIDTH, end), own_first, own_stop)


def suspect_cells(
    slots: Ragged,
    usable: Bool[np.ndarray, " slots"],
    beats: Int[np.ndarray, " beats"],
    is_doubtful: Bool[np.ndarray, " beats"],
    wanted: Bool[np.ndarray, " records"],
) -> Cells:
    """The cells in which `find_arrests` may judge a slot. `beats` has the slot of each beat."""
    params, doubtful = ARRESTS.parameters, beats[is_doubtful]

    def crowded(at: Slots, count: int, reach: int) -> Slots:
        (near,) = (at[count:] - at[:-count] <= reach).nonzero()
        record = slots.starts.searchsorted(at[near], "right")
        return at[near][at[near + count] < slots.starts[record]]

    single = np.concatenate(
        [
            np.flatnonzero(~usable),
            crowded(beats, 3, in_slots(3 * params.fast_rr_s)),
            crowded(doubtful, 1, DOUBTS_APART),
        ]
    )
    # With a mark just outside each end of each record, a stretch without beats is between marks.
    ends = np.stack([slots.starts, slots.starts - 1], axis=1).ravel()
    marks = np.insert(beats, beats.searchsorted(slots.starts).repeat(2), ends)
    (before,) = (np.diff(marks) > in_slots(params.long_rr_s)).nonzero()
    first, last = np.append(single, marks[before] + 1), np.append(single, marks[before + 1] - 1)
    record = slots.starts.searchsorted(first, "right") - 1
    first, last, record = (x[wanted[record]] for x in (first, last, record))
    first = np.maximum(first - SUSPECT_REACH, slots.starts[record])
    return cells_of(slots, first, np.minimum(last + SUSPECT_REACH, slots.starts[record + 1] - 1))
