"""Excerpts in which the ventricles do not beat: asystole, fibrillation, and P waves alone."""

from functools import cache
from pathlib import Path

import numpy as np
from jaxtyping import Float
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, map_coordinates
from scipy.signal.windows import tukey

from jaxecg.synthetic.ecg import Heart, coloured_noise, synthesise
from training import augment
from training.augment import Samples, happens, log_uniform
from training.beat_excerpts import FS, Excerpt
from training.corpus import NO_FOLD, Recording, fold_of, load

#: A shorter episode is mostly the shock that began it, in seconds.
_SHORTEST_EPISODE_S = 12
#: A P wave is cut from this span before R, in seconds, as the median of this many beats.
_P_SPAN_S, _P_BEATS = (-0.3, -0.07), 24
#: The probability that the P waves are synthetic.
_SYNTHETIC_P = 0.4
#: These count less, since wide beats without a T wave look much the same and must not be lost.
_WEIGHT = 0.4

#: A record, and the start and stop of a span in it.
Episode = tuple[Recording, int, int]


def _without_beats(x: Samples, fold: int = NO_FOLD) -> Excerpt:
    scaled = (x - np.median(x)) / max(np.ptp(x), 1e-6)
    known = np.ones(len(x), bool)
    return Excerpt(scaled, np.empty(0), known, timing_weight=0, fold=fold, weight=_WEIGHT)


def _long_enough(record: Recording, spans: Float[np.ndarray, "spans 2"]) -> list[Episode]:
    return [
        (record, int(start), int(stop))
        for start, stop in spans.clip(0, len(record.signal))
        if stop - start > _SHORTEST_EPISODE_S * record.fs
    ]


@cache
def arrest_episodes(folder: Path) -> list[Episode]:
    """The spans whose rhythm is labelled as asystole or fibrillation."""
    return [
        episode
        for record in load(folder)
        for rhythm in ("(ASYS", "(VF", "(VFIB")
        for episode in _long_enough(record, record.labels("atr").spans_of(rhythm))
    ]


@cache
def flutter_episodes(folder: Path) -> list[Episode]:
    """The spans of ventricular flutter or fibrillation between `[` and `]`."""
    episodes = []
    for record in load(folder):
        within = record.labels("atr").in_flutter(np.arange(len(record.signal)))
        spans = np.flatnonzero(np.diff(within, prepend=False, append=False)).reshape(-1, 2)
        episodes += _long_enough(record, spans)
    return episodes


def recorded_arrest(rng: Generator, episodes: list[Episode], n: int) -> Excerpt:
    """Up to `n` samples of one of the episodes, in any mixture of its leads."""
    lengths = np.array([stop - start for _, start, stop in episodes])
    record, start, stop = episodes[rng.choice(len(episodes), p=lengths / lengths.sum())]
    step = record.fs / FS * log_uniform(rng, 0.9, 1.7)
    at = np.arange(min(n, int((stop - start - 2) / step))) * step
    first = start + rng.integers(stop - start - int(at[-1]) - 1)
    x = record.signal[first : first + int(at[-1]) + 2] @ rng.standard_normal(len(record.leads))
    return _without_beats(map_coordinates(x, [at], float, mode="nearest"), fold_of(record.patient))


def synthetic_fibrillation(rng: Generator, n: int) -> Excerpt:
    """Waves of 200 to 450 a minute, whose pace, height and shape never settle."""
    pace, height, bend = (coloured_noise(rng, n, FS, 0.1, 1.2) for _ in range(3))
    phase = 2 * np.pi * log_uniform(rng, 3.3, 7.5) * np.arange(n) / FS + rng.uniform(0.5, 2) * pace
    x = np.sin(phase) + rng.uniform(0, 0.35) * np.sin(2 * phase + 2 * bend)
    x *= np.exp(rng.uniform(0.2, 0.5) * height)
    return _without_beats(x + rng.uniform(0.05, 0.5) * coloured_noise(rng, n, FS, 2, 10))


def _median_p_wave(rng: Generator, record: Recording) -> Samples:
    """The record's median P wave, with its feet on the baseline."""
    beats = record.labels("atr").beats[1:-1]
    beats = beats[rng.integers(max(len(beats) - _P_BEATS, 1)) :][:_P_BEATS]
    at = beats[:, None] + np.arange(*_P_SPAN_S, 1 / FS) * record.fs
    first = max(int(at.min()), 0)
    piece = record.signal[first : beats[-1], rng.integers(len(record.leads))]
    waves = map_coordinates(piece, [at - first], float, mode="nearest")
    wave = np.median(waves - waves.mean(axis=1, keepdims=True), axis=0)
    wave -= np.linspace(wave[:8].mean(), wave[-8:].mean(), len(wave))
    # A pacing spike, or the start of the QRS, would teach that a sharp wave is no beat.
    return gaussian_filter1d(wave * tukey(len(wave), 0.3), 0.008 * FS)


def ventricular_standstill(rng: Generator, record: Recording, n: int) -> Excerpt:
    """The record's P wave, or a synthetic one, at the pace of a sinus node."""
    rate, variability = log_uniform(rng, 42, 135), rng.uniform(0.01, 0.07)
    if happens(rng, _SYNTHETIC_P):
        pr_s, biphasic = rng.uniform(0.12, 0.22), rng.choice([0, 0, 0.5])
        atria = Heart(rate, variability, pr_s=pr_s, q=0, r=0, s=0, t=0, biphasic=biphasic)
        x, fold = synthesise(n / FS, FS, atria, 0, rng.integers(1 << 30)).signal, NO_FOLD
    else:
        pp = 60 / rate * (1 + variability * rng.standard_normal(int(n / FS * 3) + 4))
        height = 1 + 0.08 * rng.standard_normal(len(pp))
        x = augment.pulses(n, FS, np.cumsum(pp) - 1, height, _median_p_wave(rng, record))
        fold = fold_of(record.patient)
    x = x / max(np.ptp(x), 1e-6) + log_uniform(rng, 0.02, 0.15) * rng.standard_normal(len(x))
    x += log_uniform(rng, 0.02, 0.5) * coloured_noise(rng, len(x), FS, 0.05, 0.5)
    return _without_beats(x, fold)
