"""Excerpts of fast hearts, which the databases hardly hold: infants, animals, and tachycardia."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from training import augment
from training.augment import happens, log_uniform
from training.beat_excerpts import FS, Excerpt
from training.corpus import Recording, fold_of

#: Up to this rate a heart has beats, and from the next one on it is too fast, in beats a minute.
#: Nothing is taught in between.
_FASTEST_WITH_BEATS, _SLOWEST_TOO_FAST = 263, 283
_FASTEST = 900
#: A complex this many times narrower than an adult's comes only with at least the next rate.
_VERY_NARROW, _SLOWEST_VERY_NARROW = 2, 100
#: Two beats closer than this, in seconds, cannot both be found.
_REFRACTORY_S = 0.205
#: The probability that the repeated complex is a ventricular one, if the record has any.
_VENTRICULAR = 0.85


def played_faster(excerpt: Excerpt, speed: float) -> Excerpt | None:
    """Every wave shrinks with the cycle, as in a smaller heart. None if the result is no lesson."""
    beats = excerpt.beats / speed
    if len(beats) < 3:
        return None
    rate = 60 / np.median(np.diff(beats))
    too_slow = speed > _VERY_NARROW and rate < _SLOWEST_VERY_NARROW
    if too_slow or _FASTEST_WITH_BEATS < rate < _SLOWEST_TOO_FAST or rate > _FASTEST:
        return None
    at = np.arange(0, len(excerpt.signal) - 1, speed)
    smooth = gaussian_filter1d(excerpt.signal, 0.3 * speed)
    x, known = np.interp(at, np.arange(len(smooth)), smooth), excerpt.known[at.astype(int)]
    if rate > _FASTEST_WITH_BEATS:
        return replace(excerpt, signal=x, beats=np.empty(0), known=known, too_fast=True)
    for first in beats[:-1][np.diff(beats) < _REFRACTORY_S]:
        known[max(int((first - 0.1) * FS), 0) : int((first + 0.3) * FS)] = False
    return replace(excerpt, signal=x, beats=beats, known=known, speed=speed)


def sustained_tachycardia(rng: Generator, record: Recording, n: int) -> Excerpt:
    """One real complex with its T wave, repeated so fast that each begins on the last one's T."""
    labels = record.labels("atr")
    ventricular = labels.sample[labels.symbol == "V"]
    chosen = ventricular if len(ventricular) and happens(rng, _VENTRICULAR) else labels.beats
    lead = record.signal[:, rng.integers(len(record.leads))]
    usual = 60 / rng.uniform(125, 255)

    t = np.arange(-round(0.6 * FS), round(0.6 * FS) + 1) / FS
    t_squeeze = rng.uniform(1, max(0.42 / usual, 1.1))
    old = np.where(t < 0.08, t, 0.08 + (t - 0.08) * t_squeeze) / log_uniform(rng, 0.85, 1.45)
    at = rng.choice(chosen) + old * record.fs
    first = max(int(at[0]), 0)
    piece = lead[first : int(at[-1]) + 2]
    shape = np.interp(at - first, np.arange(len(piece)), piece)
    ends = [-0.13, 0.46]
    shape -= np.interp(old, ends, np.interp(ends, old, shape))
    shape *= np.interp(old, [-0.16, -0.1, 0.38, 0.48], [0, 1, 1, 0])

    rr = usual * (1 + rng.choice([0.004, 0.015, 0.05]) * rng.standard_normal(int(n / FS * 5) + 9))
    beats = np.cumsum(np.maximum(rr, 0.225)) - 1
    swell = np.sin(beats * rng.uniform(0.5, 3) + rng.uniform(0, 7)) * rng.uniform(0, 0.25)
    height = 1 + swell + rng.uniform(0.01, 0.1) * rng.standard_normal(len(beats))
    x = augment.pulses(n, FS, beats, height, shape)
    x += np.ptp(shape) * log_uniform(rng, 2e-3, 0.02) * rng.standard_normal(n)
    return Excerpt(x, beats, np.ones(n, bool), timing_weight=0, fold=fold_of(record.patient))
