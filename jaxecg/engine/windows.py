"""Work on stitched rows, such as the beats of a record, in windows of a few fixed sizes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.stream import Stream

PerWindow = Int[np.ndarray, " windows"]

#: The rows of all windows in one call. More would leave a CPU's cache.
CPU_ROWS, _ACCELERATOR_ROWS = 1 << 11, 1 << 14


class Windows(NamedTuple):
    """Ranges of rows. Each row is owned by one window, and may be context in a neighbour."""

    first: PerWindow
    stop: PerWindow
    own_first: PerWindow
    own_stop: PerWindow
    #: The group of rows that it lies in.
    group: PerWindow

    def only(self, chosen: slice | np.ndarray) -> "Windows":
        return Windows(*(column[chosen] for column in self))


def overlapping_windows(counts: Int[np.ndarray, " groups"], size: int, halo: int) -> Windows:
    """The fewest evenly spread windows that cover each group, with `halo` rows at a cut."""
    needed = np.where(counts > size, -((2 * halo - counts) // (size - 2 * halo)), counts > 0)
    number, group = ranges(np.zeros_like(needed), needed)
    start, count, last = (np.cumsum(counts) - counts)[group], counts[group], needed[group] - 1
    first = start + number * np.maximum(count - size, 0) // np.maximum(last, 1)
    stop = first + np.minimum(count, size)
    own_first = np.where(number > 0, (first + np.roll(stop, 1)) // 2, first)
    own_stop = np.where(number < last, np.roll(own_first, -1), stop)
    return Windows(first, stop, own_first, own_stop, group)


def window_batches(
    first: PerWindow, stop: PerWindow, sizes: Sequence[int], stream: Stream, cost: float = 1
) -> Iterator[tuple[PerWindow, Int[np.ndarray, "batch size"], Bool[np.ndarray, "batch size"]]]:
    """The windows of each call: their numbers, their rows, and which of those lie inside.

    Each window gets the smallest size that holds it. Spare places and windows repeat a row.
    A row has the `cost` of so many beats in one lead of the classifier.
    """
    size_of = np.asarray(sizes)[np.searchsorted(sizes, stop - first)]
    for size in np.unique(size_of).tolist():
        numbers = np.flatnonzero(size_of == size)
        batch = _batch_size(len(numbers), round(size * cost), stream)
        for at in range(0, len(numbers), batch):
            batch_numbers = numbers[at : at + batch]
            filled = batch_numbers[np.arange(batch) % len(batch_numbers), None]
            row = first[filled] + np.arange(size)
            yield batch_numbers, np.minimum(row, stop[filled] - 1), row < stop[filled]


def _batch_size(windows: int, rows: int, stream: Stream) -> int:
    """The number of windows in a call. It is one of very few, since each is compiled."""
    small, large = (max(total // rows, 1) for total in (CPU_ROWS, _ACCELERATOR_ROWS))
    return large if windows > small and stream.memory else small
