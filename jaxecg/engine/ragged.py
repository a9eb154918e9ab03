"""Columns that hold the rows of many records, one record after the other.

Ten-second records have a dozen beats each, so a NumPy call for each record would take longer than
finding them. A `Ragged` says which rows are whose, and all records are done in one call.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike


class Ragged:
    """Rows that fall into consecutive groups.

    For groups of 2, 0 and 1 rows, `starts` is [0, 2, 2, 3] and `owner` is [0, 0, 2].
    """

    def __init__(self, counts: ArrayLike) -> None:
        #: The number of rows in each group.
        self.counts = np.asarray(counts, int)
        #: Each group's first row, and then the number of all rows.
        self.starts = np.concatenate([[0], self.counts.cumsum()])

    @cached_property
    def owner(self) -> Int[np.ndarray, " rows"]:
        """The group of each row."""
        return np.arange(len(self.counts)).repeat(self.counts)

    def spans(self) -> list[slice]:
        """The rows of each group."""
        return spans_of(self.counts)

    def repeat(self, per_group: ArrayLike) -> Shaped[np.ndarray, " rows"]:
        """Each group's value for each of its rows."""
        return np.asarray(per_group).repeat(self.counts)

    def places(self) -> Shaped[np.ndarray, " rows"]:
        """Each row's number within its group."""
        return np.arange(len(self.owner)) - self.starts[self.owner]

    def count(self, mask: Bool[np.ndarray, " rows"]) -> Int[np.ndarray, " groups"]:
        """How many of each group's values are true. It is quick if most are."""
        false = (~mask).nonzero()[0].searchsorted(self.starts)
        return self.counts - (false[1:] - false[:-1])

    def known(self, x: Float[np.ndarray, " rows"]) -> Int[np.ndarray, " groups"]:
        """How many of each group's values are not NaN."""
        return self.count(x == x)

    def means(self, x: Float[np.ndarray, " rows"], ddof: int = 0) -> Float[np.ndarray, " groups"]:
        """Each group's sum without NaN, over their count less `ddof`; NaN if too few are left."""
        values, has_rows, (missing,) = x.astype(float), self.counts > 0, np.isnan(x).nonzero()
        values[missing], before = 0, missing.searchsorted(self.starts)
        total, count = np.zeros(len(has_rows)), self.counts - (before[1:] - before[:-1]) - ddof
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
        # With `reach` empty places between the groups, all windows are alike.
        place, width = (
            np.arange(len(x)) + self.repeat(reach * np.arange(len(self.counts))),
            2 * reach + 1,
        )
        spread = np.full(len(x) + reach * len(self.counts) + width, np.nan)
        spread[reach + 1 :][place] = x
        spread[is_empty := np.isnan(spread)] = 0
        total, count = (
            values.cumsum(dtype=kind) for values, kind in ((spread, float), (~is_empty, "i4"))
        )
        count = count[width:] - count[:-width]
        means = np.full(len(count), np.nan)
        return np.divide(total[width:] - total[:-width], count, means, where=count > 0)[place]


def portions(counts: Int[np.ndarray, " groups"], rows: int) -> list[tuple[Ragged, slice]]:
    """Neighbouring groups that have about so many rows together, and those rows."""
    cuts = np.flatnonzero(np.diff((counts.cumsum() - counts) // rows)) + 1
    groups = [Ragged(portion) for portion in np.split(counts, cuts)]
    return list(
        zip(groups, spans_of(np.array([group.starts[-1] for group in groups])), strict=True)
    )


def spans_of(counts: Int[np.ndarray, " groups"]) -> list[slice]:
    """For groups of so many rows, one after the other."""
    return [slice(*bounds) for bounds in pairwise([0, *counts.cumsum().tolist()])]


def groups_of(keys: Shaped[np.ndarray, " rows"]) -> list[Int[np.ndarray, " _"]]:
    """The numbers of the rows that have each key, in the order of the keys."""
    ordered = keys[order := keys.argsort(kind="stable")]
    (last,) = (ordered[1:] != ordered[:-1]).nonzero()
    return [order[a:b] for a, b in pairwise([0, *(last + 1).tolist(), len(keys)]) if a < b]
