"""Synthetic hearts that stop, flutter or are paced. None of this is used in training."""

import numpy as np
from helpers import FS, ecg

MADE = ecg(90)
#: Between a T wave and the next P.
REST = MADE.r[40] + round(0.62 * (MADE.r[41] - MADE.r[40]))
REST_S = REST / FS


def time(seconds):
    return np.arange(round(seconds * FS)) / FS


def faint_noise(seconds):
    return 0.01 * np.random.default_rng(0).standard_normal(round(seconds * FS))


def p_waves_alone(seconds):
    return faint_noise(seconds) + ecg(seconds, noise_mv=0, q=0, r=0, s=0, t=0).signal


def ventricular_fibrillation(seconds):
    """Three waves of nearby rates, which beat against each other."""
    t, waves = time(seconds), ((0.3, 4.7), (0.15, 5.5), (0.1, 3.9))
    x = sum(mv * np.sin(2 * np.pi * hertz * t + np.sin(0.2 * hertz * t)) for mv, hertz in waves)
    return x + faint_noise(seconds)


def with_inserted(piece):
    return np.insert(MADE.signal, REST, MADE.signal[REST] + piece)


def with_complexes(x, times_s, **heart):
    """Adds a QRS and T at each time."""
    made, before, after = ecg(noise_mv=0, p=0, **heart), round(0.12 * FS), round(0.42 * FS)
    x, one = x.copy(), made.signal[made.r[3] - before : made.r[3] + after]
    for at in np.rint(np.multiply(times_s, FS)).astype(int):
        x[at - before : at + after] += one
    return x


def atrial_flutter(seconds, ratios):
    """A sawtooth of 280 a minute, of which each ratio in turn is conducted."""
    waves = np.cumsum(np.resize(ratios, 5 * seconds)) * (60 / 280)
    phase = time(seconds) * (280 / 60) % 1
    sawtooth = 0.25 * np.where(phase < 0.7, phase / 0.7, (1 - phase) / 0.3)
    return with_complexes(
        sawtooth + faint_noise(seconds), waves[waves < seconds - 0.5] + 0.04, t=0.15
    )


def with_paced_beats(x, times_s):
    x = with_complexes(x, times_s, qrs_s=0.19, q=0, r=-1.3, s=0, t=0.5)
    x[np.rint((np.asarray(times_s) - 0.085) * FS).astype(int)[:, None] + [0, 1]] += 1.5
    return x
