"""A patient's own P waves and complexes, laid out in another rhythm."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.random import Generator
from scipy.fft import next_fast_len
from scipy.ndimage import shift as shifted

from jaxecg.methods.labels.classes import (
    ATRIAL_RHYTHMS,
    FIBRILLATION,
    FLUTTER,
    KINDS,
    ORDINARY,
    PACED,
    F,
    N,
    S,
    V,
)
from jaxecg.synthetic.ecg import coloured_noise
from training import augment
from training.augment import Times, happens, log_uniform, pulses
from training.lessons import FS, Lesson, only
from training.rhythms import ECTOPIC_P, NO_P, Rhythm

Pieces = Float[np.ndarray, "leads pieces samples"]
Leads = Float[np.ndarray, "leads samples"]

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
    cohort: int


def _rising(at: float) -> Float[np.ndarray, " samples"]:
    return np.clip((_TIME - at) / _FADE_S + 0.5, 0, 1)


def _bump(at_s: float, width_s: float) -> Float[np.ndarray, " samples"]:
    return np.exp(-(((_TIME - at_s) / width_s) ** 2) / 2)


def _cut(signal: np.ndarray, times_s: Times, before_s: float, after_s: float) -> Pieces:
    """The signal around each time, as pieces that begin and end at zero."""
    index = np.rint((times_s[:, None] + _TIME) * FS).astype(int)
    pieces = signal.T[:, index[(index[:, 0] >= 0) & (index[:, -1] < len(signal))]]
    first, last = (
        pieces[..., np.abs(_TIME - at) < _FADE_S / 2].mean(axis=2, keepdims=True)
        for at in (-before_s, after_s)
    )
    line = first + (last - first) * (_TIME + before_s) / (before_s + after_s)
    return (pieces - line) * _rising(-before_s) * (1 - _rising(after_s))


def donor_of(lesson: Lesson) -> Donor | None:
    """The waves that a lesson can lend.

    None if it has too few beats in a slow enough sinus rhythm.
    """
    assert lesson.times_s is not None
    times, rr = lesson.times_s, np.diff(lesson.times_s, prepend=-9, append=1e9)
    inside = (times > _TIME[-1]) & (times < len(lesson.signal) / FS - 2 * _TIME[-1])
    is_sure = lesson.allowed.sum(axis=1) == 1
    normal = lesson.allowed[:, N] & ~lesson.atria[:, [FIBRILLATION, FLUTTER]].any(axis=1)
    calm = normal & np.roll(normal, 1) & np.roll(normal, -1) & inside
    calm &= np.minimum(rr[1:], rr[:-1]) > _SHORTEST_RR_S
    if calm.sum() < 6:
        return None
    rr_s = float(np.median(rr[:-1][calm]))
    beats = _cut(lesson.signal, times[calm], min(0.38 * rr_s, 0.33), min(0.6 * rr_s, 0.55))
    is_wide = lesson.allowed[:, V] & is_sure & (rr[1:] > 0.7)
    ventricular, parted = _cut(lesson.signal, times[is_wide], 0.13, 0.5), _rising(-_P_END_S)
    return Donor(beats * (1 - parted), beats * parted, ventricular, rr_s, lesson.cohort)


def made_up_wide(rng: Generator, leads: int) -> Pieces:
    """A ventricular complex that begins slowly, with a T that points the other way."""
    pace, t_s = log_uniform(rng, 0.75, 1.4), rng.uniform(0.2, 0.3)
    parts = [_bump(at * pace, rng.uniform(0.013, 0.03) * pace) for at in (-0.04, 0, 0.045)]
    heights = rng.normal(0, 0.45, (leads, 3)) + np.outer(rng.choice([-1, 1], leads), [0, 1, 0])
    t_wave = -rng.uniform(0.1, 0.45, (leads, 1)) * heights.sum(axis=1, keepdims=True)
    wave = heights @ np.array(parts) + t_wave * _bump(t_s, rng.uniform(0.045, 0.08))
    wave *= np.exp(rng.normal(0, 0.4, (leads, 1))) / np.ptp(wave, axis=1, keepdims=True)
    return wave[:, None] * (1 + 0.07 * rng.standard_normal((24, 1)))


def _late_forces(rng: Generator, leads: int) -> Pieces:
    """What a blocked bundle branch adds to a complex. Its start stays as it is."""
    late = _bump(rng.uniform(0.03, 0.065), rng.uniform(0.014, 0.028))
    late -= rng.uniform(0.1, 0.4) * _bump(rng.uniform(0.22, 0.3), 0.06)
    return rng.normal(0, 0.5, (leads, 1, 1)) * late


def _drawn(rng: Generator, pieces: Pieces, count: int) -> Pieces:
    """So many of the pieces, in their own order, so that breathing and drift stay."""
    return pieces[:, (rng.integers(pieces.shape[1]) + np.arange(count)) % pieces.shape[1]]


def _ectopic_p(rng: Generator, p_waves: Pieces) -> Pieces:
    """P waves from another focus: of another height, form and distance from the QRS."""
    usual, leads = p_waves.mean(axis=1), (len(p_waves), 1)
    slope = np.gradient(usual, axis=1) * (0.02 * FS)
    other = rng.uniform(-1, 1.3, leads) * usual + rng.normal(0, 0.6, leads) * slope
    other = shifted(other, (0, rng.uniform(-0.06, 0.035) * FS), order=1) * (1 - _rising(-0.05))
    return p_waves + rng.uniform(0.3, 1) * (other - usual)[:, None]


def _with_qt(complexes: Pieces, factor: Float[np.ndarray, " beats"]) -> Pieces:
    """The complexes with what follows the QRS `factor` times as long."""
    time = np.minimum(_TIME, 0.07) + np.maximum(_TIME - 0.07, 0) / factor[:, None]
    index = np.minimum((time - _TIME[0]) * FS, len(_TIME) - 1.001)[None]
    before, after = (np.take_along_axis(complexes, index.astype(int) + k, 2) for k in (0, 1))
    return before + (after - before) * (index % 1)


def _complexes(rng: Generator, donor: Donor, wide: Pieces, rhythm: Rhythm) -> Pieces:
    (rr_s, kinds, atria, *_), count = rhythm, len(rhythm.rr_s)
    narrow, wide = _drawn(rng, donor.complexes, count), _drawn(rng, wide, count)
    width = np.isin(kinds, (V, PACED)) + (kinds == F) * rng.uniform(0.3, 0.7, count)
    if not width.any() and happens(rng, 0.12):
        # Bundle-branch block, throughout or coming and going.
        width += coloured_noise(rng, count, 1, 0.001, 0.02) > rng.choice([-9, -9, 0])
    elif happens(rng, 0.15):
        # The earliest beats find a bundle branch still refractory.
        earliness = np.log(np.roll(rr_s, 1) / rr_s) + 0.1 * rng.standard_normal(count)
        is_aberrant = (earliness > rng.uniform(0.25, 0.6)) & ((kinds == S) | (atria != ORDINARY))
        degree = (is_aberrant * rng.uniform(0.4, 1, count))[:, None]
        narrow += degree * (_late_forces(rng, len(narrow)) - rng.uniform(0, 0.6) * narrow)
    if (kinds == V).any() and happens(rng, 0.25):
        # A second focus.
        wide = np.where(rng.random((count, 1)) < 0.3, made_up_wide(rng, len(wide))[:, :1], wide)
    recent_s = np.convolve(np.pad(rr_s, (2, 0), "edge"), [0.4, 0.3, 0.3], "valid")
    complexes = narrow + width[:, None] * (wide - narrow)
    return _with_qt(complexes, np.clip((recent_s / donor.rr_s) ** 0.4, 0.6, 1.1))


def _p_waves(rng: Generator, donor: Donor, rhythm: Rhythm, times: Times, n: int) -> Leads:
    count = len(times)
    sinus_p = _drawn(rng, donor.p_waves, count)
    focus = rng.random((count, 1)) < rng.choice([0, 0, 0.5])
    ectopic_p = np.where(focus, _ectopic_p(rng, sinus_p), _ectopic_p(rng, sinus_p))
    waves = np.where((rhythm.p_wave == ECTOPIC_P)[:, None], ectopic_p, sinus_p)
    # A first-degree block, and a lead that hardly shows P.
    at = (
        times - (rng.uniform(0, 0.17) if happens(rng, 0.25) else 0) - 0.05 * (rhythm.kinds == PACED)
    )
    heights = [rng.uniform(0, 0.5) if happens(rng, 0.2) else 1 for _ in waves]
    # The sinus node goes on beneath a ventricular beat or rhythm.
    free = np.arange(rng.random(), times[-1], rng.uniform(0.6, 1.1))[:count]
    beneath = (np.isin(rhythm.kinds, (V, PACED)) & (rhythm.p_wave == NO_P))[
        times.searchsorted(free)
    ]
    beneath &= (rhythm.atria == ORDINARY)[times.searchsorted(free)] & happens(rng, 0.5)
    return np.array([
        pulses(n, FS, at, height * (rhythm.p_wave != NO_P), wave)
        + pulses(n, FS, times - rhythm.rr_s / 2, rhythm.blocked_p, sinus)
        + pulses(n, FS, free[beneath], height, sinus[0])
        for height, wave, sinus in zip(heights, waves, sinus_p, strict=True)
    ])  # fmt: skip


def _atrial_waves(rng: Generator, rhythm: Rhythm, times: Times, n: int, leads: int) -> Leads:
    """The atrial waves of fibrillation or flutter."""
    time, waves = np.arange(n) / FS, np.zeros((leads, n))
    hertz = rng.uniform(5, 8.5)
    # Flutter shows in the first lead, and perhaps in the other.
    for lead, least in zip(waves, np.resize([0.03, 0.008], leads), strict=True):
        if (rhythm.atria == FIBRILLATION).any():
            atrial_waves = log_uniform(rng, 0.005, 0.11) * coloured_noise(
                rng, n, FS, 0.85 * hertz, 1.15 * hertz
            )
            lead += atrial_waves * np.interp(time, times, rhythm.atria == FIBRILLATION)
        if (rhythm.atria == FLUTTER).any():
            atrial_waves = augment.periodic(
                rng, 2 * np.pi * np.interp(time, times, rhythm.flutter_waves.cumsum())
            )
            atrial_waves *= log_uniform(rng, least, 0.16) / atrial_waves.std()
            lead += atrial_waves * np.interp(time, times, rhythm.atria == FLUTTER)
    return waves


def rearranged(rng: Generator, donor: Donor, wide: Pieces, rhythm: Rhythm) -> Lesson:
    """The donor's waves in another rhythm.

    `wide` has ventricular complexes, of the same patient or of another.
    """
    times = np.rint((0.3 + np.cumsum(rhythm.rr_s)) * FS) / FS
    length = round((times[-1] + 0.6) * FS)
    n = next_fast_len(length, real=True)
    leads = np.array([pulses(n, FS, times, 1.0, x) for x in _complexes(rng, donor, wide, rhythm)])
    leads += _p_waves(rng, donor, rhythm, times, n) + _atrial_waves(
        rng, rhythm, times, n, len(leads)
    )
    paced = times[rhythm.kinds == PACED] - rng.uniform(0.04, 0.1)
    for lead in leads:
        lead += 0.4 * augment.pacing_spikes(rng, n, FS, paced)
        lead += log_uniform(rng, 0.005, 0.08) * coloured_noise(rng, n, FS, 0.05, 0.6)
        lead += log_uniform(rng, 0.002, 0.012) * coloured_noise(rng, n, FS, 0.5, 40)
    allowed, atria = only(rhythm.kinds, KINDS), only(rhythm.atria, len(ATRIAL_RHYTHMS))
    return Lesson(leads[:, :length].T, times, allowed, atria, donor.cohort)
