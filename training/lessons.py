"""Signals with what is known of their beats, and the labelled records as such, randomly changed."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import resample_poly

from jaxecg.io.results.annotations import FIBRILLATION
from jaxecg.methods.labels.classes import CLASSES, N, S
from jaxecg.synthetic.ecg import random_heart, synthesise
from training import augment
from training.augment import Samples, happens, log_uniform
from training.corpus import NO_FOLD, Recording, fold_of
from training.diagnoses import diagnosis_of

FS = 180
STRIPS = ("chapman", "cinc2017", "ludb")
#: An atrial beat must be called S if its interval is at most this share of the one before.
LATEST_S_BEAT = 0.87
#: Normal beats are irregular if the median change of log RR over so many is above this.
_SCATTER_BEATS, _IRREGULAR = 21, 0.07


class Lesson(NamedTuple):
    """At FS, with a QRS about 1 high. A strip has no times, and one row that holds for any beat."""

    signal: Float[np.ndarray, "samples ..."]
    times_s: Float[np.ndarray, " beats"] | None
    #: The classes that each beat may have.
    allowed: Bool[np.ndarray, "beats classes"]
    #: 1 or 0; NaN where it is unknown.
    fibrillation: Float[np.ndarray, " beats"]
    fold: int


def lesson_of(record: Recording) -> Lesson:
    """With all its leads."""
    ratio = Fraction(FS, round(record.fs))
    signal = resample_poly(record.signal, *ratio.as_integer_ratio(), padtype="line")
    seconds = signal[: len(signal) // (2 * FS) * 2 * FS].reshape(-1, 2 * FS, signal.shape[1])
    signal = (signal - np.median(signal, axis=0)) / (np.median(np.ptp(seconds, axis=1), 0) + 1e-6)
    signal, fold = signal.astype(np.float32), fold_of(record.patient)
    if record.database in STRIPS:
        classes, fibrillation = diagnosis_of(record.path)
        allowed = np.isin(CLASSES, list(classes))[None]
        return Lesson(signal, None, allowed, np.array([fibrillation], float), fold)

    labels = record.labels("atr")

    def during(rhythm: str) -> Bool[np.ndarray, " beats"]:
        return labels.spans_of(rhythm).ravel().searchsorted(labels.beats, "right") % 2 == 1

    allowed = labels.classes[:, None] == np.arange(len(CLASSES))
    fibrillation = np.where(during("(AFL"), np.nan, during(FIBRILLATION))
    log_rr = np.log(np.pad(np.diff(labels.beats), (1, 0), "edge").clip(1))
    change = np.diff(log_rr, prepend=log_rr[0])
    # The databases disagree on beats that are hardly early.
    allowed[:, N] |= allowed[:, S] & np.roll(allowed[:, N], 1) & (change > np.log(LATEST_S_BEAT))
    if not labels.rhythms:
        fibrillation[_may_fibrillate(labels.classes, change)] = np.nan
    return Lesson(signal, labels.beats / record.fs, allowed, fibrillation, fold)


def _may_fibrillate(
    classes: Int[np.ndarray, " beats"], change: Float[np.ndarray, " beats"]
) -> Bool[np.ndarray, " beats"]:
    """Where normal beats are irregular, and few are supraventricular.

    svdb has no rhythm labels, though some of its patients fibrillate. That must not be taught as
    sinus rhythm.
    """
    normal = classes == N
    plain = np.flatnonzero(normal & np.roll(normal, 1) & np.roll(normal, 2))
    scatter = median_filter(np.abs(change[plain]), _SCATTER_BEATS)
    irregular = np.interp(np.arange(len(change)), plain, scatter) > _IRREGULAR
    ectopy = uniform_filter1d(1.0 * (classes == S), _SCATTER_BEATS)
    return maximum_filter1d(irregular, _SCATTER_BEATS) & (ectopy < 0.1)


def synthetic_lesson(rng: Generator, seconds: float) -> Lesson:
    """Simulators draw cleaner and rounder waves than any heart."""
    heart = replace(
        random_heart(rng),
        atrial_share=rng.choice([0, 0.05, 0.2]),
        run_beats=rng.choice([0, rng.integers(3, 12)]),
        pause_s=rng.choice([0, rng.uniform(1.5, 4)]),
    )
    made = synthesise(seconds, FS, heart, log_uniform(rng, 1e-3, 0.03), rng.integers(1 << 30))
    allowed = made.labels[:, None] == np.array(CLASSES)
    fibrillation = np.full(len(made.r), float(heart.fibrillation))
    return Lesson(made.signal[:, None], made.r / FS, allowed, fibrillation, NO_FOLD)


def one_lead(rng: Generator, lesson: Lesson) -> Lesson:
    """One of its leads, or a mixture of two, which is another view of the same heart."""
    leads = lesson.signal.shape[1]
    first = 0 if leads == 2 and happens(rng, 0.3) else rng.integers(leads)
    signal = lesson.signal[:, first]
    if leads > 1 and happens(rng, 0.5):
        other = lesson.signal[:, (first + rng.integers(1, leads)) % leads]
        signal = signal + np.float32(rng.uniform(-0.8, 0.8)) * other
    return lesson._replace(signal=signal)


def excerpt(rng: Generator, lesson: Lesson, seconds: float) -> Lesson:
    assert lesson.times_s is not None
    start = rng.uniform(-0.5 * seconds, len(lesson.signal) / FS - 0.5 * seconds)
    first = int(np.clip(start * FS, 0, max(len(lesson.signal) - seconds * FS, 0)))
    signal = lesson.signal[first : first + round(seconds * FS)]
    return lesson._replace(signal=signal, times_s=lesson.times_s - first / FS)


def disturbed(rng: Generator, lesson: Lesson, noise: list[Samples]) -> Lesson:
    """A little faster or slower, through another amplifier, and with noise."""
    stretch = log_uniform(rng, 0.85, 1.18)
    at = np.arange(0, len(lesson.signal) - 1, 1 / stretch)
    signal = np.interp(at, np.arange(len(lesson.signal)), lesson.signal)
    if happens(rng, 0.3):
        signal = augment.band_limit(signal, FS, log_uniform(rng, 0.05, 1.5), rng.uniform(22, 80))
    n = len(signal)
    if happens(rng, 0.5):
        signal += log_uniform(rng, 0.004, 0.06) * augment.any_noise(rng, noise, n, FS)
    if happens(rng, 0.3):
        loud = log_uniform(rng, 0.03, 0.3) * augment.bursts(rng, n, FS)
        signal += loud * augment.any_noise(rng, noise, n, FS)
    times_s = None if lesson.times_s is None else lesson.times_s * stretch
    return lesson._replace(signal=signal.astype(np.float32), times_s=times_s)
