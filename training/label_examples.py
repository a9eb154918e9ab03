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
from jaxecg.methods.labels.classes import CLASSES, N, Q, V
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
    one_lead,
    synthetic_lesson,
)
from training.rearranging import donor_of, rearranged
from training.rhythms import random_rhythm, recorded_fibrillation

#: How many lessons there are of each kind.
_RECORDED, _REARRANGED, _STRIPS = 16_000, 10_000, 36_000
_RECORDED_S, _REARRANGED_BEATS = 200, 200
#: qtdb's own patients have next to no ectopic beats, and are drawn this much less often.
_QTDB_SHARE = 0.25
#: Among the rearranged lessons, about this share is wholly synthetic.
_SYNTHETIC_SHARE = 0.04
_AT_ONCE = 500
_shapes_of = jax.jit(shapes_of)


class Beats(NamedTuple):
    shapes: Float[np.ndarray, "... shape"]
    rr_s: Float[np.ndarray, "..."]
    present: Bool[np.ndarray, "..."]
    allowed: Bool[np.ndarray, "... classes"]
    fibrillation: Float[np.ndarray, "..."]


class Examples(NamedTuple):
    """The beats of all lessons, one lesson after the other."""

    beats: Beats
    counts: Int[np.ndarray, " lessons"]
    fold: Int[np.ndarray, " lessons"]


class Curriculum(NamedTuple):
    recorded: Examples
    rearranged: Examples
    strips: Examples


def _truth(lesson: Lesson, found_s: Float[np.ndarray, " beats"]) -> tuple[np.ndarray, np.ndarray]:
    """A mark where there is no beat is unreadable."""
    if lesson.times_s is None:
        return lesson.allowed.repeat(len(found_s), 0), lesson.fibrillation.repeat(len(found_s))
    true, found = pair(lesson.times_s, found_s, TOLERANCE_S)
    allowed = np.tile(np.arange(len(CLASSES)) == Q, (len(found_s), 1))
    allowed[found] = lesson.allowed[true]
    following = lesson.times_s.searchsorted(found_s - TOLERANCE_S)
    return allowed, lesson.fibrillation.take(following, mode="clip")


def _examples(lessons: Sequence[Lesson]) -> Examples:
    signals = [array_signal(lesson.signal, FS, 1) for lesson in lessons]
    series = execute([Detect()], signals, Options()).findings["detect"].series
    with Stream([signal.trace for signal in signals], Options()) as stream:
        cutter, count = Excerpts(stream, series), len(series.r)
        # One size, so that it is compiled only a few times.
        size = 1 << count.bit_length()
        excerpts = np.resize(cutter.of(slice(0, count), 1)[0], (size, EXCERPT))
        shapes = np.asarray(_shapes_of(excerpts, np.resize(cutter.phase, size)))[:count]
    truths = [
        _truth(lesson, series.precise[span] / FS)
        for lesson, span in zip(lessons, series.rows.spans(), strict=True)
    ]
    allowed, fibrillation = map(np.concatenate, zip(*truths, strict=True))
    rr_s = (series.rr_ms / 1000).astype(np.float32)
    beats = Beats(shapes.astype(np.float16), rr_s, series.usable, allowed, fibrillation.astype("f"))
    return Examples(beats, series.rows.counts, np.array([lesson.fold for lesson in lessons]))


def _gathered(lessons: Iterator[Lesson], count: int) -> Examples:
    parts = [_examples(list(islice(lessons, _AT_ONCE))) for _ in range(count // _AT_ONCE)]
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)


def _with_times(strips: Sequence[Lesson]) -> list[Lesson]:
    """Those in sinus rhythm without ectopy, whose beats are therefore all normal."""
    plain = [x for x in strips if x.allowed.sum() == x.allowed[0, N] and x.fibrillation[0] == 0]
    return [
        Lesson(x.signal, r / FS, x.allowed.repeat(len(r), 0), np.zeros(len(r)), x.fold)
        for x, r in zip(plain, jaxecg.detect_batch([x.signal for x in plain], FS), strict=True)
    ]


def _rearrangements(
    rng: Generator, data: Path, long: Sequence[Lesson], strips: Sequence[Lesson]
) -> Iterator[Lesson]:
    """Wide complexes that a patient lacks are borrowed within the fold."""
    lenders: dict[int, list[np.ndarray]] = {}
    while True:
        if happens(rng, _SYNTHETIC_SHARE):
            yield one_lead(rng, synthetic_lesson(rng, _RECORDED_S))
        if happens(rng, 0.6):
            lesson = excerpt(rng, long[rng.integers(len(long))], _RECORDED_S)
        else:
            lesson = strips[rng.integers(len(strips))]
        if not (donor := donor_of(one_lead(rng, lesson))):
            continue
        in_fold = lenders.setdefault(donor.fold, [])
        has_own = len(donor.ventricular) >= 4
        in_fold += [donor.ventricular] * has_own
        if in_fold:
            wide = donor.ventricular if has_own else in_fold[rng.integers(len(in_fold))]
            rhythm = random_rhythm(rng, _REARRANGED_BEATS, recorded_fibrillation(data))
            yield rearranged(rng, donor, wide * (1 if has_own else rng.choice([-1, 1])), rhythm)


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

    recorded = (one_lead(rng, excerpt(rng, x, _RECORDED_S)) for x in drawn(long, often))
    made_up = _rearrangements(rng, data, long, _with_times(strips))
    views = np.sqrt([x.signal.shape[1] for x in strips])
    short = (one_lead(rng, x) for x in drawn(strips, views))
    kinds = (recorded, _RECORDED), (made_up, _REARRANGED), (short, _STRIPS)
    return Curriculum(
        *(_gathered((disturbed(rng, x, noise) for x in own), count) for own, count in kinds)
    )
