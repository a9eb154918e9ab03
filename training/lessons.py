"""Signals with what is known of their beats, and the labelled records as such, randomly changed."""

from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator
from scipy.fft import next_fast_len
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import resample_poly

from jaxecg.methods.labels.classes import (
    ATRIAL_RHYTHMS,
    CLASSES,
    FIBRILLATION,
    FLUTTER,
    KINDS,
    ORDINARY,
    N,
    Q,
    S,
    classes_of,
)
from jaxecg.synthetic.ecg import random_heart, synthesise
from training import augment
from training.augment import Samples, happens, log_uniform
from training.corpus import NO_FOLD, Recording, cohort_of
from training.diagnoses import diagnosis_of

FS = 180
STRIPS = ("chapman", "cinc2017", "ludb")
#: An atrial beat must be called S if its interval is at most this share of the one before.
LATEST_S_BEAT = 0.87
#: Normal beats are irregular if the median change of log RR over so many is above this.
_SCATTER_BEATS, _IRREGULAR = 21, 0.07


class Lesson(NamedTuple):
    """A signal with what is known of its beats.

    At FS, with a QRS about 1 high. A strip has no times, and one row that holds for any beat.
    """

    signal: Float[np.ndarray, "samples leads"]
    times_s: Float[np.ndarray, " beats"] | None
    #: The kinds that each beat may be of, and the rhythms that the atria may have there.
    allowed: Bool[np.ndarray, "beats kinds"]
    atria: Bool[np.ndarray, "beats rhythms"]
    cohort: int


def only(chosen: Int[np.ndarray, " beats"], choices: int) -> Bool[np.ndarray, "beats choices"]:
    return chosen[:, None] == np.arange(choices)


def lesson_of(record: Recording) -> Lesson:
    """A labelled record as a lesson, with all its leads."""
    ratio = Fraction(FS, round(record.fs))
    signal = resample_poly(record.signal, *ratio.as_integer_ratio(), padtype="line")
    seconds = signal[: len(signal) // (2 * FS) * 2 * FS].reshape(-1, 2 * FS, signal.shape[1])
    signal = (signal - np.median(signal, axis=0)) / (np.median(np.ptp(seconds, axis=1), 0) + 1e-6)
    signal, cohort = signal.astype(np.float32), cohort_of(record.path)
    if record.database in STRIPS:
        classes, fibrillation = diagnosis_of(record.path)
        allowed = np.append(np.isin(CLASSES, list(classes)), len(classes) == len(CLASSES))
        rhythm = {None: FLUTTER, True: FIBRILLATION, False: ORDINARY}[fibrillation]
        atria = only(np.array([rhythm]), len(ATRIAL_RHYTHMS))
        # cinc2017 counts flutter among its other rhythms.
        atria[:, FLUTTER] |= allowed.all()
        return Lesson(signal, None, allowed[None], atria, cohort)

    labels = record.labels("atr")

    during = partial(labels.in_rhythm, labels.beats)
    allowed = only(labels.classes, KINDS)
    # Outside a paced rhythm, a Q is a beat that its reader could not make out.
    allowed[(labels.classes == Q) & (np.mean(labels.classes == Q) < 0.1)] = True
    atria = only(FIBRILLATION * during("(AFIB") + FLUTTER * during("(AFL"), len(ATRIAL_RHYTHMS))
    log_rr = np.log(np.pad(np.diff(labels.beats), (1, 0), "edge").clip(1))
    change = np.diff(log_rr, prepend=log_rr[0])
    # The databases disagree on beats that are hardly early.
    allowed[:, N] |= allowed[:, S] & np.roll(allowed[:, N], 1) & (change > np.log(LATEST_S_BEAT))
    if not labels.rhythms:
        atria[:, FIBRILLATION] = _may_fibrillate(labels.classes, change)
    return Lesson(signal, labels.beats / record.fs, allowed, atria, cohort)


def _may_fibrillate(
    classes: Int[np.ndarray, " beats"], change: Float[np.ndarray, " beats"]
) -> Bool[np.ndarray, " beats"]:
    """The beats that may be in fibrillation: irregular, with few supraventricular ones.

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
    """A synthetic lesson. Simulators draw cleaner and rounder waves than any heart."""
    heart = replace(
        random_heart(rng),
        atrial_share=rng.choice([0, 0.05, 0.2]),
        run_beats=rng.choice([0, rng.integers(3, 12)]),
        pause_s=rng.choice([0, rng.uniform(1.5, 4)]),
    )
    if happens(rng, 0.4):
        # T runs into P, which then looks different at every beat.
        heart = replace(heart, rate_bpm=rng.uniform(95, 140), variability=rng.uniform(0.03, 0.08))
    made = synthesise(seconds, FS, heart, log_uniform(rng, 1e-3, 0.03), rng.integers(1 << 30))
    atria = only(np.full(len(made.r), FIBRILLATION * heart.fibrillation), len(ATRIAL_RHYTHMS))
    allowed = only(classes_of(made.labels), KINDS)
    return Lesson(made.signal[:, None], made.r / FS, allowed, atria, NO_FOLD)


def two_views(rng: Generator, lesson: Lesson) -> Lesson:
    """The lesson with two of its leads, or mixtures of those. A single lead is there twice."""
    leads = lesson.signal.shape[1]
    pair = [0, 1] if leads == 2 and happens(rng, 0.3) else np.resize(rng.permutation(leads), 2)
    blend = rng.uniform(-0.8, 0.8, 2) * (rng.random(2) < 0.5) * (leads > 1)
    mixture = np.array([[1, blend[1]], [blend[0], 1]], np.float32)
    return lesson._replace(signal=lesson.signal[:, pair] @ mixture)


def excerpt(rng: Generator, lesson: Lesson, seconds: float) -> Lesson:
    assert lesson.times_s is not None
    start = rng.uniform(-0.5 * seconds, len(lesson.signal) / FS - 0.5 * seconds)
    first = int(np.clip(start * FS, 0, max(len(lesson.signal) - seconds * FS, 0)))
    signal = lesson.signal[first : first + round(seconds * FS)]
    return lesson._replace(signal=signal, times_s=lesson.times_s - first / FS)


def with_noise(rng: Generator, lead: Samples, noise: list[Samples]) -> Samples:
    # Noise is made by Fourier transforms, which are slow at odd lengths.
    n = next_fast_len(len(lead), real=True)
    if happens(rng, 0.5):
        lead = (
            lead + log_uniform(rng, 0.004, 0.06) * augment.any_noise(rng, noise, n, FS)[: len(lead)]
        )
    if happens(rng, 0.3):
        loud = log_uniform(rng, 0.03, 0.3) * augment.bursts(rng, n, FS)
        lead = lead + (loud * augment.any_noise(rng, noise, n, FS))[: len(lead)]
    return lead


def disturbed(rng: Generator, lesson: Lesson, noise: list[Samples]) -> Lesson:
    """The lesson a little faster or slower, through another amplifier, and with noise."""
    stretch, n = log_uniform(rng, 0.85, 1.18), len(lesson.signal)
    at = np.arange(0, n - 1, 1 / stretch)
    leads = [np.interp(at, np.arange(n), lead) for lead in lesson.signal.T]
    if happens(rng, 0.3):
        band_hz = log_uniform(rng, 0.05, 1.5), rng.uniform(22, 80)
        leads = [augment.band_limit(lead, FS, *band_hz) for lead in leads]
    signal = np.stack([with_noise(rng, lead, noise) for lead in leads], axis=1, dtype=np.float32)
    times_s = None if lesson.times_s is None else lesson.times_s * stretch
    return lesson._replace(signal=signal, times_s=times_s)
