"""Excerpts with known beats: real ECG in another rhythm or lead, and synthetic ECG.

The constants are probabilities, unless they say otherwise.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool
from numpy.random import Generator
from scipy.ndimage import map_coordinates

from jaxecg.slots import SLOT_S
from jaxecg.synthetic.ecg import random_heart, synthesise
from training import augment
from training.augment import Samples, Times, happens, log_uniform
from training.corpus import NO_FOLD, Recording, fold_of

#: All excerpts have this many samples in a slot: 360 Hz.
PER_SLOT = 64
FS = PER_SLOT / SLOT_S
_COARSE_HZ = 200

#: A real excerpt is played faster or slower.
_OTHER_SPEED = 0.7
#: Its beats are moved to another heart rate.
_OTHER_RHYTHM = 0.3
#: A new heart rate is any from 24 to 255 a minute, and not a usual one from 50 to 140.
_ANY_RATE = 0.5
#: It is a mixture of two leads.
_MIXED_LEADS = 0.36
#: A mixture is a random one, and not the one in which the usual QRS nearly cancels.
_RANDOM_MIXTURE = 0.55
#: A repeated complex is a ventricular one, if the record has any.
_VENTRICULAR = 0.85

# The weight of an excerpt in the loss on R's position, by how surely its labels lie on R.
#: mitdb's labels were set on the peaks of its first lead.
_ON_THE_PEAK = 1.0
#: LUDB's labels, and synthetic ones, are on some peak of the lead's own complex.
_IN_THE_COMPLEX = 0.3
_FROM_ANOTHER_LEAD = 0.02


@dataclass(frozen=True)
class Excerpt:
    signal: Samples
    #: In seconds.
    beats: Times
    #: Samples at which the labels can be trusted.
    known: Bool[np.ndarray, " n"]
    #: How far the labels can be trusted to lie on this signal's R peak, from 0 to 1.
    timing_weight: float
    fold: int = NO_FOLD
    #: How many times narrower than an adult's its waves are.
    speed: float = 1.0
    #: The heart is faster than the slots can follow, so no beat may be marked.
    too_fast: bool = False
    #: In all losses.
    weight: float = 1.0


def _new_rate_bpm(rng: Generator) -> float:
    return log_uniform(rng, 24, 255) if happens(rng, _ANY_RATE) else rng.uniform(50, 140)


def _mixing_factor(rng: Generator, x: Samples, other: Samples, beats: Times) -> float:
    """How much of `other` to add to `x`. `beats` are sample indices."""
    beats = beats[(beats > 20) & (beats < len(x) - 20)]
    if happens(rng, _RANDOM_MIXTURE) or not len(beats):
        return rng.normal()
    around = beats[:, None] + np.arange(-18, 19)
    a, b = (np.diff(np.median(y[around] - y[beats, None], axis=0)) for y in (x, other))
    return -(a @ b) / (b @ b + 1e-6)


def real_excerpt(rng: Generator, record: Recording, n: int) -> Excerpt:
    """Up to `n` samples of one lead, or of a mixture of two."""
    lead = rng.integers(len(record.leads))
    labels_per_lead = record.database == "ludb"
    labels = record.labels(record.leads[lead] if labels_per_lead else "atr")
    beats = labels.beats / record.fs
    duration = len(record.signal) / record.fs

    # Time is warped through the knots (old, new), and then divided by the speed.
    speed = log_uniform(rng, 0.72, 1.4) if happens(rng, _OTHER_SPEED) else 1.0
    start = rng.uniform(0, max(duration - speed * n / FS, 0))
    old = np.array([start, duration])
    new = old - start
    near = beats[beats >= start][: int(n / FS * 4.5)]
    if happens(rng, _OTHER_RHYTHM) and len(near) > 4 and np.diff(near).min() > 0.2:
        # As it was, as in sinus rhythm, or as in fibrillation.
        jitter = rng.choice([0, 0.03, 0.22])
        rate = _new_rate_bpm(rng)
        old, new = augment.new_rhythm(rng, near, rate, jitter, widened=rng.choice([0, 0, 0.2, 1]))
        new, speed = new - new[0] - rng.uniform(1, 2), log_uniform(rng, 0.85, 1.1)
    end = min(new[-1], np.interp(duration, old, new))
    time = np.arange(min(n, int(end / speed * FS))) * speed / FS
    at = np.interp(time, new, old) * record.fs

    first = max(int(at[0]), 0)
    piece = record.signal[first : int(at[-1]) + 2]
    x, timing_weight = piece[:, lead], _IN_THE_COMPLEX if labels_per_lead else _FROM_ANOTHER_LEAD
    if record.database == "mitdb" and lead == 0:
        timing_weight = _ON_THE_PEAK
    if len(record.leads) > 1 and happens(rng, _MIXED_LEADS):
        other = piece[:, (lead + rng.integers(1, len(record.leads))) % len(record.leads)]
        x = x + _mixing_factor(rng, x, other, labels.beats - first) * other
        timing_weight = _FROM_ANOTHER_LEAD
    # Straight lines between few samples would leave corners, which the wide network would see.
    order = 3 if record.fs < _COARSE_HZ else 1
    x = map_coordinates(x, [at - first], float, order, mode="nearest")

    known = ~labels.in_flutter(at)
    # Only the span from the first label to the last is labelled in full.
    known &= (at > labels.sample[0] - 0.1 * record.fs) & (at < labels.beats[-1] + 0.3 * record.fs)
    beats = np.interp(beats[(beats > old[0]) & (beats < old[-1])], old, new) / speed
    return Excerpt(x, beats, known, timing_weight, fold_of(record.patient))


def repeated_complex(
    rng: Generator, record: Recording, n: int, rate_bpm: float, stretch: float, t_gain: float = 1
) -> Excerpt:
    """One real complex, mostly a ventricular one, made `stretch` times as wide."""
    labels = record.labels("atr")
    ventricular = labels.sample[labels.symbol == "V"]
    chosen = ventricular if len(ventricular) and happens(rng, _VENTRICULAR) else labels.beats
    lead = record.signal[:, rng.integers(len(record.leads))]
    usual = 60 / rate_bpm

    t = np.arange(-round(0.6 * FS), round(0.6 * FS) + 1) / FS
    t_squeeze = rng.uniform(1, max(0.42 / usual, 1.1))
    old = np.where(t < 0.08, t, 0.08 + (t - 0.08) * t_squeeze) / stretch
    at = rng.choice(chosen) + old * record.fs
    first = max(int(at[0]), 0)
    piece = lead[first : int(at[-1]) + 2]
    shape = np.interp(at - first, np.arange(len(piece)), piece)
    ends = [-0.13, 0.46]
    shape -= np.interp(old, ends, np.interp(ends, old, shape))
    shape *= np.interp(old, [-0.16, -0.1, 0.38, 0.48], [0, 1, 1, 0])
    shape *= np.interp(old, [0.07, 0.13], [1, t_gain])

    rr = usual * (1 + rng.choice([0.004, 0.015, 0.05]) * rng.standard_normal(int(n / FS * 5) + 9))
    beats = np.cumsum(np.maximum(rr, 0.225)) - 1
    swell = np.sin(beats * rng.uniform(0.5, 3) + rng.uniform(0, 7)) * rng.uniform(0, 0.25)
    height = 1 + swell + rng.uniform(0.01, 0.1) * rng.standard_normal(len(beats))
    x = augment.pulses(n, FS, beats, height, shape)
    x += np.ptp(shape) * log_uniform(rng, 2e-3, 0.02) * rng.standard_normal(n)
    return Excerpt(x, beats, np.ones(n, bool), timing_weight=0, fold=fold_of(record.patient))


def synthetic_excerpt(rng: Generator, n: int) -> Excerpt:
    heart = replace(
        random_heart(rng),
        rate_bpm=_new_rate_bpm(rng),
        qrs_s=rng.uniform(0.05, 0.19),
        r=log_uniform(rng, 0.4, 2),
        t=rng.uniform(-0.6, 1.2),
        p=rng.uniform(0, 0.25),
    )
    made = synthesise(n / FS + 1, FS, heart, log_uniform(rng, 1e-4, 0.03), rng.integers(1 << 30))
    skip = rng.integers(int(0.8 * FS))
    beats = (made.r - skip) / FS
    return Excerpt(made.signal[skip : skip + n], beats, np.ones(n, bool), _IN_THE_COMPLEX)


def normalised(excerpt: Excerpt) -> Excerpt:
    """The excerpt with a QRS of about 1, and only the beats that are inside."""
    x = excerpt.signal
    beats = excerpt.beats[(excerpt.beats >= 0) & (excerpt.beats * FS < len(x) - 1)]
    around = np.clip(np.round(beats * FS).astype(int)[:, None] + np.arange(-20, 21), 0, len(x) - 1)
    height = np.median(np.ptp(x[around], axis=1)) if len(beats) else np.ptp(x)
    return replace(excerpt, signal=(x - np.median(x)) / max(height, 1e-3), beats=beats)
