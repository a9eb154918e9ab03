"""Examples for the classifier: the beats that are found in the lessons, and their truth."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator

import jaxecg
from jaxecg.engine.execution import execute
from jaxecg.engine.options import Options
from jaxecg.engine.signals import array_signal
from jaxecg.engine.stream import Stream
from jaxecg.evaluation.matching import TOLERANCE_S, pair
from jaxecg.methods.labels.classes import FALSE_MARK, KINDS, ORDINARY, N, V
from jaxecg.methods.labels.shapes import EXCERPT, shapes_of
from jaxecg.stages.detect import Detect
from jaxecg.stages.rhythm.excerpts import Excerpts
from training.augment import happens
from training.corpus import load, recorded_noise
from training.lessons import (
    FS,
    STRIPS,
    Lesson,
    disturbed,
    excerpt,
    lesson_of,
    synthetic_lesson,
    two_views,
)
from training.rearranging import donor_of, made_up_wide, rearranged
from training.rhythms import random_rhythm, recorded_fibrillation

#: How many lessons there are of each kind.
_RECORDED, _REARRANGED, _STRIPS = 6_000, 9_000, 36_000
_RECORDED_S, _DONOR_S, _REARRANGED_BEATS = 480, 200, 320
#: qtdb's own patients have next to no ectopic beats, and are drawn this much less often.
_QTDB_SHARE = 0.25
#: Among the rearranged lessons, about this share is wholly synthetic.
_SYNTHETIC_SHARE = 0.08
_AT_ONCE = 250
_shapes_of = jax.jit(shapes_of)


class Beats(NamedTuple):
    shapes: Float[np.ndarray, "... leads shape"]
    rr_s: Float[np.ndarray, "..."]
    present: Bool[np.ndarray, "..."]
    allowed: Bool[np.ndarray, "... kinds"]
    atria: Bool[np.ndarray, "... rhythms"]


class Examples(NamedTuple):
    """The beats of all lessons, one lesson after the other."""

    beats: Beats
    counts: Int[np.ndarray, " lessons"]
    cohort: Int[np.ndarray, " lessons"]

    @property
    def starts(self) -> Int[np.ndarray, " lessons"]:
        return self.counts.cumsum() - self.counts


class Curriculum(NamedTuple):
    recorded: Examples
    rearranged: Examples
    strips: Examples


def _truth(lesson: Lesson, found_s: Float[np.ndarray, " beats"]) -> tuple[np.ndarray, np.ndarray]:
    """What each mark may be, and what the atria may do there."""
    if lesson.times_s is None:
        return lesson.allowed.repeat(len(found_s), 0), lesson.atria.repeat(len(found_s), 0)
    true, matched = pair(lesson.times_s, found_s, TOLERANCE_S)
    allowed = np.tile(np.arange(KINDS) == FALSE_MARK, (len(found_s), 1))
    allowed[matched] = lesson.allowed[true]
    following = lesson.times_s.searchsorted(found_s - TOLERANCE_S)
    return allowed, lesson.atria.take(following, 0, mode="clip")


def _examples(lessons: Sequence[Lesson]) -> Examples:
    """The lessons' beats as examples. The beats are found in the first of the two leads."""
    signals = [array_signal(lesson.signal[:, 0], FS, 1) for lesson in lessons]
    series = execute([Detect()], signals, Options()).findings["detect"].series
    with Stream([array_signal(x.signal, FS, 1).waveform for x in lessons], Options()) as stream:
        cutter, count = Excerpts(stream, series), len(series.r)
        # One size, so that it is compiled only a few times.
        size = 1 << count.bit_length()
        phase = np.resize(cutter.phase, size)
        leads = [np.resize(x, (size, EXCERPT)) for x in cutter.of(slice(0, count), 2)]
        shapes = np.stack([np.asarray(_shapes_of(x, phase)).T[:count] for x in leads], axis=1)
    truths = [
        _truth(lesson, series.precise[span] / FS)
        for lesson, span in zip(lessons, series.rows.spans(), strict=True)
    ]
    allowed, atria = map(np.concatenate, zip(*truths, strict=True))
    rr_s = (series.rr_ms / 1000).astype(np.float32)
    # In any other order, `take` would copy all shapes for each batch.
    beats = Beats(shapes.astype(np.float16, order="C"), rr_s, series.usable, allowed, atria)
    return Examples(beats, series.rows.counts, np.array([lesson.cohort for lesson in lessons]))


def _gathered(lessons: Iterator[Lesson], count: int) -> Examples:
    parts = [_examples(list(islice(lessons, _AT_ONCE))) for _ in range(count // _AT_ONCE)]
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)


def _with_times(strips: Sequence[Lesson]) -> list[Lesson]:
    """The strips in sinus rhythm without ectopy, with the times of their normal beats."""
    plain = [x for x in strips if x.allowed.sum() == x.allowed[0, N] and x.atria[0, ORDINARY]]
    return [
        Lesson(x.signal, r / FS, x.allowed.repeat(len(r), 0), x.atria.repeat(len(r), 0), x.cohort)
        for x, r in zip(plain, jaxecg.detect_batch([x.signal for x in plain], FS), strict=True)
    ]


def rearrangements(
    rng: Generator, data: Path, long: Sequence[Lesson], strips: Sequence[Lesson], beats: int
) -> Iterator[Lesson]:
    """Endless rearranged lessons.

    Wide complexes that a patient lacks are borrowed within the cohort.
    """
    lenders: dict[int, list[np.ndarray]] = {}
    while True:
        if happens(rng, _SYNTHETIC_SHARE):
            yield two_views(rng, synthetic_lesson(rng, _DONOR_S))
        if not strips or happens(rng, 0.45):
            lesson = excerpt(rng, long[rng.integers(len(long))], _DONOR_S)
        else:
            lesson = strips[rng.integers(len(strips))]
        if not (donor := donor_of(two_views(rng, lesson))):
            continue
        others, wide = lenders.setdefault(donor.cohort, []), donor.ventricular
        if wide.shape[1] >= 4:
            others.append(wide)
        elif others and happens(rng, 0.55):
            wide = others[rng.integers(len(others))] * rng.choice([-1, 1], (2, 1, 1))
        else:
            wide = made_up_wide(rng, 2)
        rhythm = random_rhythm(rng, beats, recorded_fibrillation(data))
        yield rearranged(rng, donor, wide, rhythm)


def make_examples(data: Path, seed: int) -> Curriculum:
    rng, noise = np.random.default_rng(seed), recorded_noise(data)
    records = [*load(data / "mitdb"), *load(data / "svdb")]
    records += [x for x in load(data / "qtdb") if x.has_labels("atr") and "qtdb" in x.patient]
    long = [lesson_of(record) for record in records]
    # A minute of ventricular beats teaches more than one without.
    often = np.array([_QTDB_SHARE if x.database == "qtdb" else 1 for x in records])
    often *= [1 + min(5 * x.allowed[:, V].mean(), 1) for x in long]
    strips = [lesson_of(record) for name in STRIPS for record in load(data / name)]

    def drawn(lessons: Sequence[Lesson], weights: np.ndarray) -> Iterator[Lesson]:
        while True:
            yield lessons[rng.choice(len(lessons), p=weights / weights.sum())]

    recorded = (two_views(rng, excerpt(rng, x, _RECORDED_S)) for x in drawn(long, often))
    made_up = rearrangements(rng, data, long, _with_times(strips), _REARRANGED_BEATS)
    views = np.sqrt([x.signal.shape[1] for x in strips])
    short = (two_views(rng, x) for x in drawn(strips, views))
    kinds = (recorded, _RECORDED), (made_up, _REARRANGED), (short, _STRIPS)
    return Curriculum(
        *(_gathered((disturbed(rng, x, noise) for x in make), count) for make, count in kinds)
    )
