"""Which beats of which lessons make the classifier's windows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxecg.methods.labels.classes import ORDINARY, PACED, N, S, V
from training.corpus import is_held_out
from training.label_examples import Curriculum, Examples


class Cuts(NamedTuple):
    lesson: Int[np.ndarray, " windows"]
    beats: Int[np.ndarray, "windows beats"]
    #: So many of them count.
    length: Int[np.ndarray, " windows"]


def _runs_of(examples: Examples, kind: int, fewest: int) -> tuple[np.ndarray, ...]:
    """The lesson, the first beat and the length of each run of at least so many such beats."""
    is_kind = examples.beats.allowed[:, kind] & examples.beats.present
    is_kind[examples.counts.cumsum()[examples.counts > 0] - 1] = False
    first, stop = np.flatnonzero(np.diff(is_kind, prepend=False)).reshape(-1, 2).T
    first, length = first[stop - first >= fewest], (stop - first)[stop - first >= fewest]
    return examples.counts.cumsum().searchsorted(first, "right"), first, length


def _successive(
    rng: np.random.Generator, examples: Examples, kept: np.ndarray, rows: int, size: int
) -> Iterator[Cuts]:
    """Endless windows, each from one of these lessons. Some are not full."""
    while True:
        lesson = kept[rng.integers(len(kept), size=rows)]
        counts = examples.counts[lesson]
        length = np.minimum(counts, rng.integers(size // 2, 3 * size, rows)).clip(max=size)
        first = examples.starts[lesson] + rng.integers(counts - length + 1)
        yield Cuts(lesson, first[:, None] + np.arange(size), length)


def _rare_lessons(examples: Examples) -> np.ndarray:
    """The lessons with flutter, pacing or a lasting tachycardia, which are learnt last of all.

    Fibrillation goes with them, or it would lose to flutter.
    """
    (beats,) = (~examples.beats.atria[:, ORDINARY]).nonzero()
    runs = [_runs_of(examples, kind, fewest)[0] for kind, fewest in ((S, 20), (V, 20), (PACED, 3))]
    return np.unique(np.concatenate([examples.counts.cumsum().searchsorted(beats, "right"), *runs]))


def _in_runs(
    rng: np.random.Generator, examples: Examples, kept: np.ndarray, rows: int, size: int
) -> Iterator[Cuts]:
    """A run of V beats that is repeated until it fills a window, or all but one end of it.

    Only the templates can tell that the commonest beat is not the normal one.
    """
    runs, starts = np.array(_runs_of(examples, V, 8)), examples.starts
    runs = runs[:, np.isin(runs[0], kept) & (3 * runs[2] < examples.counts[runs[0]])]
    while True:
        lesson, first, length = runs[:, rng.integers(runs.shape[1], size=(rows, 1))]
        inside = first + 2 + rng.integers(length - 3, size=(rows, size))
        # The beats before the run begins, or after it ends. A count below 1 leaves only the run.
        begins, others = rng.random((rows, 1)) < 0.5, rng.integers(-size // 4, size // 2, (rows, 1))
        edge = np.where(begins, others, size - others)
        beside = np.where(begins, first, first + length) + np.arange(size) - edge
        beside = starts[lesson] + (beside - starts[lesson]) % examples.counts[lesson]
        beats = np.where((np.arange(size) < edge) == begins, beside, inside)
        yield Cuts(lesson[:, 0], beats, np.full(rows, size))


def _mostly_ventricular(
    rng: np.random.Generator, examples: Examples, kept: np.ndarray, rows: int, size: int
) -> Iterator[Cuts]:
    """Runs of a lesson's V beats with a few of its normal ones between, which must stay normal."""
    beats, ends = examples.beats, np.append(0, examples.counts.cumsum())
    is_sure = beats.present & (beats.allowed.sum(axis=1) == 1) & beats.atria[:, ORDINARY]
    pools = [np.flatnonzero(is_sure & beats.allowed[:, kind]) for kind in (N, V)]
    bounds = np.array([pool.searchsorted(ends) for pool in pools])
    kept = kept[(np.diff(bounds)[:, kept] >= 10).all(axis=0)]
    while True:
        lesson = kept[rng.integers(len(kept), size=rows)]
        normal, wide = (
            pool[
                bound[lesson, None]
                + (rng.integers(size) + np.arange(size)) % np.diff(bound)[lesson, None]
            ]
            for pool, bound in zip(pools, bounds, strict=True)
        )
        is_normal = np.repeat(
            rng.random((rows, size)) < rng.uniform(0.1, 0.5, (rows, 1)), 2, axis=1
        )
        yield Cuts(lesson, np.where(is_normal[:, :size], normal, wide), np.full(rows, size))


def cuts_from(
    rng: np.random.Generator,
    curriculum: Curriculum,
    source: str,
    held_out: int | None,
    rows: int,
    size: int,
) -> tuple[Examples, Iterator[Cuts]]:
    """The examples of one source, and endless cuts from them.

    `source` is a part of the curriculum, or a choice among its rearranged lessons.
    """
    examples = getattr(curriculum, source, curriculum.rearranged)
    kept = np.flatnonzero(~is_held_out(examples.cohort, held_out) & (examples.counts > 3))
    if source == "rare":
        kept = np.intersect1d(kept, _rare_lessons(examples))
    if source == "atrial runs":
        kept = np.intersect1d(kept, _runs_of(examples, S, 30)[0])
    cut = {"in runs": _in_runs, "mostly ventricular": _mostly_ventricular}.get(source, _successive)
    return examples, cut(rng, examples, kept, rows, size)
