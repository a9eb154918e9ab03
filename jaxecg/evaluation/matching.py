"""One-to-one pairing of found points with reference points, and the figures that follow."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

TOLERANCE_S = 0.15


def pair(
    reference: Float[np.ndarray, " r"], detected: Float[np.ndarray, " f"], tolerance: float
) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
    """Indices of as many pairs as possible and, among those, of the least total distance.

    Both inputs are sorted. A distance of exactly `tolerance` counts.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    tolerance += 1e-9
    first = np.searchsorted(detected, reference - tolerance, side="left")
    options = np.searchsorted(detected, reference + tolerance, side="right") - first
    row = np.repeat(np.arange(len(reference)), options)
    column = np.arange(len(row)) - np.repeat(np.cumsum(options) - options - first, options)
    # Almost every pair is the only choice of both its points; the solver gets the rest.
    sole = (options[row] == 1) & (np.bincount(column, minlength=1)[column] == 1)
    rows, row_of = np.unique(row[~sole], return_inverse=True)
    columns, column_of = np.unique(column[~sole], return_inverse=True)
    if not len(rows):
        return row, column
    # Each row also gets a private, costly column that stands for staying unpaired.
    spare = np.arange(len(rows))
    # Whole-number costs: the solver can cycle on ties that rounding breaks.
    distance = np.rint(np.abs(reference[row[~sole]] - detected[column[~sole]]) / tolerance * 1000)
    cost = np.concatenate([1 + distance, np.full(len(rows), 1001.0 * (len(rows) + 1))])
    where = np.concatenate([[row_of, column_of], [spare, len(columns) + spare]], axis=1)
    left, right = min_weight_full_bipartite_matching(
        csr_array((cost, tuple(where.astype(np.int32))))
    )
    paired = right < len(columns)
    row = np.concatenate([row[sole], rows[left[paired]]])
    column = np.concatenate([column[sole], columns[right[paired]]])
    order = np.argsort(row)
    return row[order], column[order]


def rates(hits: float, false: float | None, missed: float) -> dict[str, float | None]:
    """The counts, and the rates in percent; None where one is undefined."""

    def percent(part: float, whole: float) -> float | None:
        return 100 * part / whole if whole else None

    return {
        "tp": hits,
        "fp": false,
        "fn": missed,
        "se": percent(hits, hits + missed),
        "ppv": None if false is None else percent(hits, hits + false),
        "f1": None if false is None else percent(2 * hits, 2 * hits + missed + false),
    }


class Score(NamedTuple):
    missed: int
    #: None where the labels are too sparse to call a point false.
    false: int | None
    #: Found minus reference, for each pair.
    errors_ms: Float[np.ndarray, " pairs"]

    @staticmethod
    def pooled(scores: Iterable["Score"]) -> "Score":
        scores = list(scores)
        false = [score.false for score in scores if score.false is not None]
        return Score(
            sum(score.missed for score in scores),
            sum(false) if len(false) == len(scores) else None,
            np.concatenate([np.empty(0), *(score.errors_ms for score in scores)]),
        )

    def figures(self) -> dict[str, float | None]:
        """Rates in percent and errors in ms; None where one is undefined."""
        missed, false, errors = self
        hits = len(errors)
        return {
            **rates(hits, false, missed),
            "mean_error_ms": float(errors.mean()) if hits else None,
            "sd_error_ms": float(errors.std()) if hits else None,
            "mean_abs_error_ms": float(np.abs(errors).mean()) if hits else None,
        }


def score_points(
    reference: Float[np.ndarray, " r"],
    detected: Float[np.ndarray, " f"],
    fs: float,
    span: tuple[float, float] = (-np.inf, np.inf),
) -> Score:
    """Pair within 150 ms, then count what lies in `span`. NaN is no point."""
    reference, detected = (np.sort(x[~np.isnan(x)]) for x in (reference, detected))
    left, right = pair(reference, detected, TOLERANCE_S * fs)

    def counts(x: Float[np.ndarray, " n"]) -> np.ndarray:
        return (x >= span[0]) & (x <= span[1])

    return Score(
        missed=int(counts(np.delete(reference, left)).sum()),
        false=int(counts(np.delete(detected, right)).sum()),
        errors_ms=(detected[right] - reference[left])[counts(reference[left])] * 1000 / fs,
    )
