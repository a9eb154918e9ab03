"""Excerpts that must give no beats: noise, interference, and other signals of the body."""

import numpy as np
from numpy.random import Generator

from jaxecg.synthetic.ecg import coloured_noise
from training import augment
from training.augment import Samples, happens, log_uniform
from training.beat_excerpts import FS, Excerpt

#: The probability of each kind. Most are laid over some noise.
_KINDS = {
    "hum": 0.06, "sine": 0.09, "white": 0.09, "coarse steps": 0.04, "pops": 0.07, "tremor": 0.05,
    "pulse wave": 0.16, "square wave": 0.03, "electrode motion": 0.29, "noise alone": 0.12,
}  # fmt: skip
#: The probability that a pulse wave has passed an ECG amplifier's filters.
_FILTERED_PULSE = 0.3


def pulse_wave(rng: Generator, n: int) -> Samples:
    """Arterial pressure or a plethysmogram: a quick rise, a slow fall, and a dicrotic wave."""
    usual = 60 / log_uniform(rng, 42, 170)
    spread = rng.choice([0.01, 0.04, 0.2])
    rr = usual * np.exp(spread * rng.standard_normal(int(2 * n / FS / usual) + 8))
    t, pace = np.arange(round(3 * FS)) / FS, min(usual / 0.8, 1) ** 0.5

    def wave(onset_s: float, rise_s: float, power: float) -> Samples:
        phase = np.maximum(t - onset_s * pace, 0) / (rise_s * pace)
        return (phase * np.exp(1 - phase)) ** power

    rise = rng.uniform(0.08, 0.22)
    shape = wave(0, rise, rng.uniform(1.2, 4))
    shape += rng.uniform(0, 0.6) * wave(rng.uniform(0.05, 0.15), 0.13, 3)
    shape += rng.uniform(0, 0.5) * wave(rng.uniform(0.24, 0.36), rng.uniform(0.06, 0.16), 2)
    shape += rng.uniform(0, 0.7) * (1 - np.exp(-((t / rise) ** 2))) * np.exp(-t / (0.5 * pace))
    height = np.sqrt(rr / usual) * (1 + 0.08 * rng.standard_normal(len(rr)))
    x = augment.pulses(n, FS, np.cumsum(rr) - 2, height, shape)
    x += log_uniform(rng, 0.01, 0.4) * coloured_noise(rng, n, FS, 0.05, 0.4)
    if happens(rng, _FILTERED_PULSE):
        x = augment.band_limit(x, FS, log_uniform(rng, 0.1, 1), log_uniform(rng, 8, 40))
    return x / np.ptp(x)


def excerpt_without_a_heart(rng: Generator, noise: list[Samples], n: int) -> Excerpt:
    def phase(low_hz: float, high_hz: float) -> Samples:
        return np.arange(n) / FS * log_uniform(rng, low_hz, high_hz) * 2 * np.pi + rng.uniform(0, 7)

    kind = augment.one_of(rng, _KINDS)
    x = augment.any_noise(rng, noise, n, FS)
    if kind == "hum":
        x = x * log_uniform(rng, 1e-5, 0.3) + augment.hum(rng, n, FS)
    elif kind == "sine":
        x = x * log_uniform(rng, 1e-5, 0.2) + np.sin(phase(0.1, 45))
    elif kind == "white":
        x = rng.standard_normal(n)
    elif kind == "coarse steps":
        x = np.round(x * rng.uniform(0.1, 0.6))
    elif kind == "pops":
        x = x * log_uniform(rng, 1e-3, 0.3) + augment.electrode_pops(rng, n, FS)
    elif kind == "tremor":
        x = x * log_uniform(rng, 1e-2, 0.5) + augment.flutter(rng, n, FS, augment.TREMOR_HZ)
    elif kind == "pulse wave":
        x = x * log_uniform(rng, 1e-4, 0.05) + pulse_wave(rng, n)
    elif kind == "electrode motion":
        x = x * log_uniform(rng, 1e-3, 0.2) + augment.electrode_motion(rng, noise, n, FS)
    elif kind == "square wave":
        x = x * log_uniform(rng, 1e-4, 0.1) + np.sign(np.sin(phase(0.3, 2)))
    return Excerpt(x, np.empty(0), np.ones(n, bool), timing_weight=0)
