"""A patient's own P waves and complexes, laid out in another rhythm."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.random import Generator
from scipy.ndimage import shift as shifted

from jaxecg.methods.labels.classes import CLASSES, N, Q, S, V
from jaxecg.synthetic.ecg import coloured_noise
from training import augment
from training.augment import Times, happens, log_uniform, pulses
from training.lessons import FS, Lesson
from training.rhythms import Rhythm

Pieces = Float[np.ndarray, "pieces samples"]

#: The time of each sample of a piece from its beat.
_TIME = np.arange(-round(0.6 * FS), round(0.6 * FS) + 1) / FS
#: In a faster heart, P and T cannot be cut apart.
_SHORTEST_RR_S = 0.6
#: P is parted from the QRS this long before the mark.
_P_END_S = 0.075
_FADE_S = 0.03


class Donor(NamedTuple):
    p_waves: Pieces
    complexes: Pieces
    #: Of ventricular beats; perhaps none.
    ventricular: Pieces
    rr_s: float
    fold: int


def _rising(at: float) -> Float[np.ndarray, " samples"]:
    return np.clip((_TIME - at) / _FADE_S + 0.5, 0, 1)


def _cut(signal: np.ndarray, times_s: Times, before_s: float, after_s: float) -> Pieces:
    """Each piece begins and ends at zero."""
    index = np.rint((times_s[:, None] + _TIME) * FS).astype(int)
    pieces = signal[index[(index[:, 0] >= 0) & (index[:, -1] < len(signal))]]
    first, last = (
        pieces[:, np.abs(_TIME - at) < _FADE_S / 2].mean(axis=1, keepdims=True)
        for at in (-before_s, after_s)
    )
    line = first + (last - first) * (_TIME + before_s) / (before_s + after_s)
    return (pieces - line) * _rising(-before_s) * (1 - _rising(after_s))


def donor_of(lesson: Lesson) -> Donor | None:
    """Of one lead with times. None if it has too few beats in a slow enough sinus rhythm."""
    assert lesson.times_s is not None
    times, rr = lesson.times_s, np.diff(lesson.times_s, prepend=-9, append=1e9)
    normal = lesson.allowed[:, N] & (lesson.fibrillation == 0)
    calm = normal & np.roll(normal, 1) & np.roll(normal, -1)
    calm &= np.minimum(rr[1:], rr[:-1]) > _SHORTEST_RR_S
    calm &= (times > 0) & (times < len(lesson.signal) / FS)
    if calm.sum() < 6:
        return None
    rr_s = float(np.median(rr[:-1][calm]))
    beats = _cut(lesson.signal, times[calm], min(0.38 * rr_s, 0.33), min(0.6 * rr_s, 0.55))
    ventricular = _cut(lesson.signal, times[lesson.allowed[:, V] & (rr[1:] > 0.7)], 0.13, 0.5)
    parted = _rising(-_P_END_S)
    return Donor(beats * (1 - parted), beats * parted, ventricular, rr_s, lesson.fold)


def _drawn(rng: Generator, pieces: Pieces, count: int) -> Pieces:
    """In their own order, so that breathing and drift stay."""
    return pieces[(rng.integers(len(pieces)) + np.arange(count)) % len(pieces)]


def _ectopic_p(rng: Generator, p_waves: Pieces) -> Pieces:
    """From another focus: of another height, form and distance from the QRS."""
    usual = p_waves.mean(axis=0)
    slope = np.gradient(usual) * (0.02 * FS)
    other = rng.uniform(-1, 1.3) * usual + rng.normal(0, 0.6) * slope
    other = shifted(other, rng.uniform(-0.06, 0.035) * FS, order=1) * (1 - _rising(-0.05))
    return p_waves + rng.uniform(0.3, 1) * (other - usual)


def _with_qt(complexes: Pieces, factor: Float[np.ndarray, " beats"]) -> Pieces:
    """What follows the QRS lasts `factor` times as long."""
    time = np.minimum(_TIME, 0.07) + np.maximum(_TIME - 0.07, 0) / factor[:, None]
    index = np.minimum((time - _TIME[0]) * FS, len(_TIME) - 1.001)
    before, after = (np.take_along_axis(complexes, index.astype(int) + k, 1) for k in (0, 1))
    return before + (after - before) * (index % 1)


def rearranged(rng: Generator, donor: Donor, wide: Pieces, rhythm: Rhythm) -> Lesson:
    """`wide` has ventricular complexes, of the same patient or of another."""
    rr_s, classes, fibrillation, blocked_p = rhythm
    count, times = len(rr_s), np.rint((0.3 + np.cumsum(rr_s)) * FS) / FS
    n = round((times[-1] + 0.6) * FS)
    is_wide = np.isin(classes, (V, Q))
    if not is_wide.any() and happens(rng, 0.1):
        # Bundle-branch block, throughout or coming and going.
        is_wide = coloured_noise(rng, count, 1, 0.001, 0.02) > rng.choice([-9, -9, 0])
    complexes = np.where(
        is_wide[:, None], _drawn(rng, wide, count), _drawn(rng, donor.complexes, count)
    )
    recent_s = np.convolve(np.pad(rr_s, (2, 0), "edge"), [0.4, 0.3, 0.3], "valid")
    complexes = _with_qt(complexes, np.clip((recent_s / donor.rr_s) ** 0.4, 0.6, 1.1))
    signal = pulses(n, FS, times, 1.0, complexes)

    sinus_p = _drawn(rng, donor.p_waves, count)
    focus = rng.random((count, 1)) < rng.choice([0, 0.5])
    ectopic_p = np.where(focus, _ectopic_p(rng, sinus_p), _ectopic_p(rng, sinus_p))
    p_waves = np.where((classes == S)[:, None], ectopic_p, sinus_p)
    has_p = np.isin(classes, (N, S)) & ~fibrillation
    # A first-degree block, and a lead that hardly shows P.
    longer_pr_s = rng.uniform(0, 0.17) if happens(rng, 0.25) else 0
    height = rng.uniform(0, 0.5) if happens(rng, 0.2) else 1
    signal += pulses(n, FS, times - longer_pr_s - 0.03 * is_wide, height * has_p, p_waves)
    signal += pulses(n, FS, times - rr_s / 2, blocked_p, sinus_p)
    if fibrillation.any():
        hertz = rng.uniform(4.5, 8)
        waves = log_uniform(rng, 0.005, 0.05) * coloured_noise(
            rng, n, FS, 0.85 * hertz, 1.15 * hertz
        )
        signal += waves * np.interp(np.arange(n) / FS, times, fibrillation)
    if (classes == Q).any():
        paced = times[classes == Q] - rng.uniform(0.04, 0.1)
        signal += 0.4 * augment.pacing_spikes(rng, n, FS, paced)
    signal += log_uniform(rng, 0.005, 0.08) * coloured_noise(rng, n, FS, 0.05, 0.6)
    signal += log_uniform(rng, 0.002, 0.012) * coloured_noise(rng, n, FS, 0.5, 40)
    allowed = classes[:, None] == np.arange(len(CLASSES))
    return Lesson(signal, times, allowed, fibrillation.astype(float), donor.fold)
