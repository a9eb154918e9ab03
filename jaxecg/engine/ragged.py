"""Columns that hold the rows of many records, one record after the other.

Ten-second records have a dozen beats each, so a NumPy call for each record would take longer than
finding them. A `Ragged` says which rows are whose, and all records are done in one call.
"""

from itertools import pairwise

import numpy as np
from jaxtyping import Float, Int, Shaped
from numpy.typing import ArrayLike


class Ragged:
    """For groups of 2, 0 and 1 rows, `starts` is [0, 2, 2, 3] and `owner` is [0, 0, 2]."""

    def __init__(self, counts: ArrayLike) -> None:
        #: The number of rows in each group.
        self.counts = np.asarray(counts, int)
        #: Each group's first row, and then the number of all rows.
        self.starts = np.concatenate([[0], self.counts.cumsum()])
        #: The group of each row.
        self.owner = np.arange(len(self.counts)).repeat(self.counts)

    def spans(self) -> list[slice]:
        """The rows of each group."""
        return [slice(*bounds) for bounds in pairwise(self.starts.tolist())]

    def repeat(self, per_group: ArrayLike) -> Shaped[np.ndarray, " rows"]:
        """Each group's value for each of its rows."""
        return np.asarray(per_group).repeat(self.counts)

    def places(self) -> Shaped[np.ndarray, " rows"]:
        """Each row's number within its group."""
        return np.arange(len(self.owner)) - self.starts[self.owner]

    def known(self, x: Float[np.ndarray, " rows"]) -> Int[np.ndarray, " groups"]:
        """How many of each group's values are not NaN."""
        missing = np.isnan(x).nonzero()[0].searchsorted(self.starts)
        return self.counts - (missing[1:] - missing[:-1])

    def means(self, x: Float[np.ndarray, " rows"], ddof: int = 0) -> Float[np.ndarray, " groups"]:
        """Each group's sum without NaN, over their count less `ddof`; NaN if too few are left."""
        values, has_rows = x.astype(float), self.counts > 0
        values[np.isnan(x)] = 0
        total, count = np.zeros(len(has_rows)), self.known(x) - ddof
        total[has_rows] = np.add.reduceat(values, self.starts[:-1][has_rows])
        return total / np.where(count > 0, count, np.nan)

    def maxima(self, x: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " groups"]:
        """Each group's largest value without NaN; NaN if none is left."""
        largest, has_rows = np.full(len(self.counts), np.nan), self.counts > 0
        largest[has_rows] = np.fmax.reduceat(x, self.starts[:-1][has_rows])
        return largest

    def medians(self, x: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " groups"]:
        """Each group's median without NaN; NaN if none is left."""
        known = ~np.isnan(x)
        x, owner = x[known], self.owner[known]
        # Sorted within each group. The last entry is there for empty groups at the end to read.
        ordered = np.append(x[np.lexsort((x, owner))], np.nan)
        count = np.bincount(owner, minlength=len(self.counts))
        first = np.cumsum(count) - count
        middle = (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2
        return np.where(count > 0, middle, np.nan)

    def running_means(
        self, x: Float[np.ndarray, " rows"], reach: int
    ) -> Float[np.ndarray, " rows"]:
        """The mean without NaN of the rows of the same group within `reach` rows of each."""
        row, known = np.arange(len(x)), ~np.isnan(x)
        first = np.maximum(row - reach, self.repeat(self.starts[:-1]))
        stop = np.minimum(row + reach + 1, self.repeat(self.starts[1:]))
        sums = (np.concatenate([[0], own.cumsum()]) for own in (np.where(known, x, 0), known))
        total, count = (before[stop] - before[first] for before in sums)
        return total / np.where(count > 0, count, np.nan)
