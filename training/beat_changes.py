"""Random changes that make an excerpt harder: to the heart, and to the recording.

The constants are probabilities, and each change is drawn on its own. Sizes are in QRS heights.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from training import augment
from training.augment import Samples, Times, happens, log_uniform
from training.beat_excerpts import FS, Excerpt

# Of the heart.
_SMALL_COMPLEXES = 0.22
_TALL_P_WAVES = 0.16
_ATRIAL_FLUTTER = 0.1
_TALL_T_WAVES, _FLAT_T_WAVES = 0.1, 0.08
#: For ventricular and for atrial pacing each.
_PACING = 0.08
_PAUSE = 0.15
#: A pause keeps its P waves, as in AV block.
_PAUSE_KEEPS_P = 0.4

# Of the recording.
_NOISE, _SECOND_NOISE = 0.5, 0.08
_NOISE_IN_BURSTS = 0.5
_TREMOR = 0.06
_TREMOR_IN_BURSTS = 0.4
_ELECTRODE_MOTION = 0.18
_ELECTRODE_POPS = 0.08
#: Slow swings that dwarf the QRS, as from chest compressions or running.
_SWINGS = 0.05
_NARROW_BAND = 0.25
_MAINS_HUM = 0.12
_GAIN_CHANGE = 0.1
_CLIPPING = 0.03
_COARSE_STEPS = 0.04
_DROPOUT = 0.12
#: A dropout begins anywhere, and not with the first sample.
_DROPOUT_ANYWHERE = 0.85


def change_heart(rng: Generator, excerpt: Excerpt) -> Excerpt:
    x, beats, n = excerpt.signal.copy(), excerpt.beats, len(excerpt.signal)
    if len(beats) < 3:
        return excerpt
    rr = np.minimum(np.diff(beats, append=2 * beats[-1] - beats[-2]), 1.2)
    if happens(rng, _FLAT_T_WAVES):
        x = augment.flatten_t_waves(rng, x, FS, beats)
    if happens(rng, _SMALL_COMPLEXES):
        x = augment.shrink_complexes(rng, x, FS, _some_of(rng, beats, shares=[0.1, 1]))
    if happens(rng, _TALL_P_WAVES):
        x += augment.p_waves(rng, n, FS, beats)
    if happens(rng, _ATRIAL_FLUTTER):
        x += log_uniform(rng, 0.08, 0.9) * augment.flutter(rng, n, FS, augment.FLUTTER_HZ)
    if happens(rng, _TALL_T_WAVES):
        x = with_tall_t_waves(rng, replace(excerpt, signal=x)).signal
    ventricular, atrial = (0.02, 0.09), (0.13, 0.26)
    for seconds_before_r in (ventricular, atrial):
        if happens(rng, _PACING):
            paced = _some_of(rng, beats, shares=[0.5, 1, 1])
            x += augment.pacing_spikes(rng, n, FS, paced - rng.uniform(*seconds_before_r))
    if happens(rng, _PAUSE):
        x, beats = _with_a_pause(rng, x, beats, rr)
    return replace(excerpt, signal=x, beats=beats)


def with_tall_t_waves(rng: Generator, excerpt: Excerpt) -> Excerpt:
    # T is as wide and as late as the square root of RR.
    root = np.sqrt(min(np.median(np.diff(excerpt.beats)), 1.2))
    shape = np.hanning(int(FS * max(rng.uniform(0.15, 0.32) * root, 0.15)))
    at, height = excerpt.beats + rng.uniform(0.22, 0.33) * root, log_uniform(rng, 0.3, 2)
    t_waves = augment.pulses(len(excerpt.signal), FS, at, height * rng.choice([-1, 1]), shape)
    return replace(excerpt, signal=excerpt.signal + t_waves)


def _some_of(rng: Generator, beats: Times, shares: list[float]) -> Times:
    """A random part of the beats, whose share is one of `shares`."""
    return beats[rng.random(len(beats)) < rng.choice(shares)]


def _with_a_pause(rng: Generator, x: Samples, beats: Times, rr: Times) -> tuple[Samples, Times]:
    """The signal and its beats, after up to 30 beats in a row gave way to a faintly noisy line."""
    first, n = rng.integers(len(beats)), len(x)
    dropped = np.arange(first, min(first + rng.choice([1, 1, 2, 4, 8, 14, 30]), len(beats)))
    keeps_p = happens(rng, _PAUSE_KEEPS_P)
    blank = np.zeros(n, bool)
    for beat, interval in zip(beats[dropped], rr[dropped], strict=True):
        before, after = (0.08, 0.62 * interval) if keeps_p else (0.3 * interval, 0.75 * interval)
        blank[max(int((beat - before) * FS), 0) : int((beat + after) * FS)] = True
    if blank.all():
        return x, beats
    x = np.interp(np.arange(n), np.flatnonzero(~blank), x[~blank])
    return x + log_uniform(rng, 1e-3, 0.03) * rng.standard_normal(n), np.delete(beats, dropped)


def change_recording(rng: Generator, excerpt: Excerpt, noise: list[Samples]) -> Excerpt:
    x, timing_weight, n = excerpt.signal, excerpt.timing_weight, len(excerpt.signal)
    for probability in (_NOISE, _SECOND_NOISE):
        if happens(rng, probability):
            level = log_uniform(rng, 0.03, 0.6)
            envelope = augment.bursts(rng, n, FS) if happens(rng, _NOISE_IN_BURSTS) else 1
            x = x + level * envelope * augment.any_noise(rng, noise, n, FS)
    if happens(rng, _TREMOR):
        tremor = log_uniform(rng, 0.2, 1.8) * augment.flutter(rng, n, FS, augment.TREMOR_HZ)
        x = x + tremor * (augment.bursts(rng, n, FS) if happens(rng, _TREMOR_IN_BURSTS) else 1)
        x += log_uniform(rng, 0.01, 0.15) * rng.standard_normal(n)
    if happens(rng, _ELECTRODE_MOTION):
        x = x + rng.uniform(0.2, 1.1) * augment.electrode_motion(rng, noise, n, FS)
    if happens(rng, _ELECTRODE_POPS):
        x = x + augment.electrode_pops(rng, n, FS)
    if happens(rng, _SWINGS):
        x = x + log_uniform(rng, 0.3, 2.5) * augment.swings(rng, n, FS)
    if happens(rng, _NARROW_BAND):
        x = augment.band_limit(x, FS, log_uniform(rng, 0.2, 8), log_uniform(rng, 17, 90))
        # The filter moves the peaks away from their labels.
        timing_weight *= 0.2
    if happens(rng, _MAINS_HUM):
        x = x + log_uniform(rng, 0.02, 2) * augment.hum(rng, n, FS)
    if happens(rng, _GAIN_CHANGE):
        start = rng.integers(n)
        ramp = np.clip((np.arange(n) - start) / (FS * log_uniform(rng, 0.003, 2)), 0, 1)
        x = x * log_uniform(rng, 0.07, 14) ** ramp
    if happens(rng, _CLIPPING):
        x, timing_weight = np.clip(x, -rng.uniform(0.3, 1), rng.uniform(0.3, 1)), 0
    if happens(rng, _COARSE_STEPS):
        step = rng.uniform(0.02, 0.12)
        x = np.round(x / step) * step
    excerpt = replace(excerpt, signal=x, timing_weight=timing_weight)
    return _with_a_dropout(rng, excerpt) if happens(rng, _DROPOUT) else excerpt


def _with_a_dropout(rng: Generator, excerpt: Excerpt) -> Excerpt:
    """The excerpt with 0.1 to 20 s missing, or stuck at one value."""
    x, known, n = excerpt.signal.copy(), excerpt.known.copy(), len(excerpt.signal)
    start = rng.integers(n) * happens(rng, _DROPOUT_ANYWHERE)
    stop = min(start + int(FS * log_uniform(rng, 0.1, 20)), n - 1)
    x[start:stop] = rng.choice([np.nan, np.nan, x[start], 0, rng.uniform(-10, 10)])
    # A complex that the dropout cuts in two may be found or not.
    r = excerpt.beats * FS
    for cut in r[(np.abs(r - start) < 14) | (np.abs(r - stop) < 14)].astype(int):
        known[max(cut - 40, 0) : cut + 40] = False
    return replace(excerpt, signal=x, beats=excerpt.beats[(r < start) | (r > stop)], known=known)
