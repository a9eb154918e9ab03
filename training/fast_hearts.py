"""Excerpts of fast hearts, which the databases hardly hold: infants, animals, and tachycardia."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from training.augment import log_uniform
from training.beat_excerpts import FS, Excerpt, repeated_complex
from training.corpus import Recording

#: Up to this rate a heart has beats, and from the next one on it is too fast, in beats a minute.
#: Nothing is taught in between.
_FASTEST_WITH_BEATS, _SLOWEST_TOO_FAST = 263, 283
_FASTEST = 900
#: A complex this many times narrower than an adult's comes only with at least the next rate.
_VERY_NARROW, _SLOWEST_VERY_NARROW = 2, 100
#: Two beats closer than this, in seconds, cannot both be found.
_REFRACTORY_S = 0.205


def played_faster(excerpt: Excerpt, speed: float) -> Excerpt | None:
    """The excerpt as in a smaller heart, whose waves shrink with the cycle.

    None if it teaches nothing.
    """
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
    return repeated_complex(rng, record, n, rng.uniform(125, 255), log_uniform(rng, 0.85, 1.45))
