"""Random changes of rhythm, bandwidth and noise, for signals whose QRS is about 1 high."""

import numpy as np
from jaxtyping import Float
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from jaxecg.synthetic.ecg import coloured_noise

Samples = Float[np.ndarray, " n"]
Times = Float[np.ndarray, " k"]

FLUTTER_HZ, TREMOR_HZ = (3.5, 7), (5.2, 9)
#: The probability of each kind of noise.
_NOISE_KINDS = {"recorded": 0.68, "white": 0.1, "coloured": 0.22}
#: The same for how tall P waves relate to the beats.
_CONDUCTION = {"every other blocked": 0.2, "at their own pace": 0.15, "conducted": 0.65}
#: The probabilities that electrode motion is filtered, and that synthetic jolts are added to it.
#: There is only one recording of it.
_OTHER_ELECTRODES, _JOLTS = 0.3, 0.35
#: The probability that it is made of tugs at the electrode instead.
_TUGS = 0.4


def happens(rng: Generator, probability: float) -> bool:
    return rng.random() < probability


def one_of(rng: Generator, probabilities: dict[str, float]) -> str:
    return str(rng.choice(list(probabilities), p=list(probabilities.values())))


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def new_rhythm(
    rng: Generator, beats: Times, rate_bpm: Times | float, jitter: float, widened: float = 0
) -> tuple[Times, Times]:
    """Knots (old time, new time) of a warp to another rate, or to one for each interval.

    A share `widened` of the complexes grows wider; the others stay as they are.
    """
    rr = np.diff(beats)
    target = rr / np.median(rr) * 60 / rate_bpm * np.exp(jitter * rng.standard_normal(len(rr)))
    target = np.maximum(target, 0.235)
    qrs = np.minimum(0.07, 0.15 * rr)
    t_end, p_start = np.clip(0.6 * rr, 1.5 * qrs, 0.5), np.clip(0.28 * rr, 1.5 * qrs, 0.26)
    squeeze = np.minimum((target - 2 * qrs) * 0.97 / (t_end + p_start - 2 * qrs), 1)
    squeeze = np.minimum(squeeze, np.clip(np.sqrt(target / rr), 0, 1.25))
    old = np.stack([0 * rr, qrs, t_end, rr - p_start, rr - qrs], axis=1)
    new_t, new_p = (qrs + (edge - qrs) * squeeze for edge in (t_end, p_start))
    new = np.stack([0 * rr, qrs, new_t, target - new_p, target - qrs], axis=1)
    growth = 0.07 * rng.uniform(0.1, 0.9) * (rng.random(len(beats)) < widened)
    growth *= min(target.min() / 0.45, 1)
    new += growth[:-1, None] * [0, 1, 1, 1, 1]
    target = target + growth[:-1] + growth[1:]
    starts = beats[0] + np.concatenate([[0], np.cumsum(target)])
    return (
        np.concatenate([[beats[0] - 2], (beats[:-1, None] + old).ravel(), beats[-1] + [0, 2]]),
        np.concatenate([[beats[0] - 2], (starts[:-1, None] + new).ravel(), starts[-1] + [0, 2]]),
    )


def band_limit(x: Samples, fs: float, high_pass_hz: float, low_pass_hz: float) -> Samples:
    """A causal first-order high-pass, as in a cheap amplifier, and a low-pass without delay."""
    trend = np.linspace(x[0], x[-1], len(x))
    size = fft.next_fast_len(len(x), real=True)
    hertz = fft.rfftfreq(size, 1 / fs) + 1e-9
    gain = 1j * hertz / (1j * hertz + high_pass_hz) / np.sqrt(1 + (hertz / low_pass_hz) ** 8)
    return fft.irfft(fft.rfft(x - trend, size) * gain, size)[: len(x)]


def hum(rng: Generator, n: int, fs: float) -> Samples:
    hertz = rng.choice([50, 60]) * rng.uniform(0.95, 1.05)
    return np.sin(2 * np.pi * hertz * np.arange(n) / fs + rng.uniform(0, 7))


def excerpt_of(rng: Generator, noise: list[Samples], n: int, fs: float) -> Samples:
    """A stretch of recorded noise at a random speed, direction and sign."""
    channel = noise[rng.integers(len(noise))][:: rng.choice([1, 1, -1])]
    at = np.arange(n) * (360 / fs * log_uniform(rng, 0.7, 1.5))
    piece = channel[rng.integers(len(channel) - int(at[-1]) - 2) :][: int(at[-1]) + 2]
    return np.interp(at, np.arange(len(piece)), piece - piece.mean()) * rng.choice([-1, 1])


def jolts(rng: Generator, n: int, fs: float) -> Samples:
    """Footsteps or tapping: bumps in a loose rhythm, of changing size and width, without T."""
    period, looseness = rng.uniform(0.5, 1.4), rng.uniform(0.02, 0.2)
    cycles = np.cumsum(
        period * np.exp(looseness * rng.standard_normal(int(2 * n / fs / period) + 4))
    )
    x, t, sign = (
        np.zeros(n),
        np.arange(-round(0.4 * fs), round(0.4 * fs) + 1) / fs,
        rng.choice([-1, 1]),
    )
    for strength in (1, rng.uniform(0, 0.9), rng.uniform(-0.4, 0.5)):
        at = cycles - 1 - period * rng.random() + 0.03 * rng.standard_normal(len(cycles))
        width = log_uniform(rng, 0.02, 0.05) * np.exp(0.25 * rng.standard_normal((len(at), 1)))
        width = width * np.exp(0.25 * np.sign(t) * rng.standard_normal((len(at), 1)))
        shapes = np.exp(-(np.abs(t / width) ** rng.uniform(1.3, 2)) / 2)
        heights = sign * strength * np.exp(rng.uniform(0.3, 0.6) * rng.standard_normal(len(at)))
        x += pulses(n, fs, at, heights, shapes)
    x += rng.uniform(0.03, 0.15) * coloured_noise(rng, n, fs, 1, 12)
    x += rng.uniform(0.1, 0.6) * coloured_noise(rng, n, fs, 0.05, 1)
    return (x - x.mean()) / x.std()


def tugs(rng: Generator, motion: Samples, fs: float) -> Samples:
    """Stretched skin: bumps to one side that rise at once and fade, and are never twice alike."""
    n, period = len(motion), rng.uniform(0.5, 1.4)
    cycles = np.cumsum(period * np.exp(rng.uniform(0.02, 0.3) * rng.standard_normal(n // 100 + 4)))
    x, t = np.zeros(n), np.arange(-round(0.6 * fs), round(0.6 * fs) + 1) / fs
    for strength in (1, *rng.uniform(0, 0.8, 3)):
        at = cycles[cycles < n / fs + 3] - 1 - period * rng.random()
        at += rng.uniform(0.01, 0.08) * rng.standard_normal(len(at))
        rise, fall, height = np.exp(0.4 * rng.standard_normal((3, len(at), 1)))
        rise, fall = rise * log_uniform(rng, 0.01, 0.04), fall * log_uniform(rng, 0.03, 0.16)
        shapes = np.exp(-np.where(t < 0, (t / rise) ** 2 / 2, (np.abs(t) / fall) ** 1.4))
        x += pulses(n, fs, at, strength * height, shapes)
    x *= np.exp(rng.uniform(0.03, 0.25) * coloured_noise(rng, n, fs, 3, 20))
    x += rng.uniform(0.05, 0.3) * gaussian_filter1d(motion, fs * log_uniform(rng, 0.003, 0.04))
    x += log_uniform(rng, 0.003, 0.02) * coloured_noise(rng, n, fs, 5, 60)
    return (x - x.mean()) / x.std() * rng.choice([-1, 1])


def electrode_motion(rng: Generator, noise: list[Samples], n: int, fs: float) -> Samples:
    """From the first channel of the recorded noise, as it was or through other electrodes."""
    x = excerpt_of(rng, noise[:1], n, fs)
    if happens(rng, _TUGS):
        return tugs(rng, x, fs)
    if happens(rng, _JOLTS):
        share = rng.uniform(0.6, 1)
        x = share * jolts(rng, n, fs) + np.sqrt(1 - share**2) * x
    if happens(rng, _OTHER_ELECTRODES):
        x = band_limit(x, fs, log_uniform(rng, 0.1, 2), 150)
        x += rng.uniform(-0.5, 1.5) * (x - gaussian_filter1d(x, fs * log_uniform(rng, 0.01, 0.05)))
    return x


def any_noise(rng: Generator, noise: list[Samples], n: int, fs: float) -> Samples:
    kind = one_of(rng, _NOISE_KINDS)
    if kind == "recorded":
        return excerpt_of(rng, noise, n, fs) * 1.5
    if kind == "white":
        return 0.6 * rng.standard_normal(n)
    low = log_uniform(rng, 0.3, 20)
    return 0.5 * coloured_noise(rng, n, fs, low, low * log_uniform(rng, 1.5, 30))


def power_law_noise(rng: Generator, n: int) -> Samples:
    """From white noise through pink to brown."""
    spectrum = fft.rfft(rng.standard_normal(n))
    x = fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** rng.uniform(0, 1), n)
    return (x - x.mean()) / np.diff(x[::4]).std()


def bursts(rng: Generator, n: int, fs: float) -> Samples:
    """An envelope that comes and goes."""
    knots = np.cumsum(rng.exponential(log_uniform(rng, 0.4, 8), 200) + 0.05) - 1
    level = rng.random(200) * (rng.random(200) < rng.uniform(0.2, 0.7)) * 1.6
    return np.interp(np.arange(n) / fs, knots, level)


def pulses(n: int, fs: float, at: Times, height: Times | float, shape: Samples) -> Samples:
    """A copy of `shape`, or one of its rows, centred on each time."""
    width = np.shape(shape)[-1]
    index = np.round(at * fs).astype(int)[:, None] + np.arange(width) - width // 2
    values = np.broadcast_to(np.reshape(height, (-1, 1)) * shape, index.shape)
    inside = (index >= 0) & (index < n)
    return np.bincount(index[inside], values[inside], n).astype(float)


def pacing_spikes(rng: Generator, n: int, fs: float, at: Times) -> Samples:
    shape = np.array([[1, 0, 0], [1, 1, 0], [1, -0.5, 0], [1, 0.4, -0.3]][rng.integers(4)])
    height = log_uniform(rng, 0.4, 6) * rng.choice([-1, 1]) * rng.uniform(0.6, 1, len(at))
    return pulses(n, fs, at, height, shape)


def electrode_pops(rng: Generator, n: int, fs: float) -> Samples:
    """Steps that decay, and lone spikes."""
    x = np.zeros(n)
    for start in rng.integers(0, n, rng.integers(1, 7)):
        decay = np.exp(-np.arange(n - start) / (fs * log_uniform(rng, 0.002, 3)))
        x[start:] += decay * log_uniform(rng, 0.3, 30) * rng.choice([-1, 1])
    return x


def shrink_complexes(rng: Generator, x: Samples, fs: float, beats: Times) -> Samples:
    """Pull each QRS towards the line between its ends, and leave P and T as they are."""
    inside = pulses(len(x), fs, beats, 1.0, np.ones(int(0.15 * fs))) > 0
    if inside.all():
        return x
    line = np.interp(np.arange(len(x)), np.flatnonzero(~inside), x[~inside])
    return line + (x - line) * log_uniform(rng, 0.12, 0.6)


def flatten_t_waves(rng: Generator, x: Samples, fs: float, beats: Times) -> Samples:
    """Pull each ST and T towards the line between their ends, and leave P and the QRS."""
    rr = np.minimum(np.diff(beats, append=2 * beats[-1] - beats[-2]), 1.2)
    time = np.arange(len(x)) / fs
    last = np.maximum(beats.searchsorted(time) - 1, 0)
    since = time - beats[last]
    inside = (since > rng.uniform(0.07, 0.1)) & (since < 0.62 * rr[last])
    smooth = gaussian_filter1d(x, 0.01 * fs)
    line = np.interp(time, time[~inside], smooth[~inside])
    return x + (line - smooth) * rng.uniform(0.7, 1)


def p_waves(rng: Generator, n: int, fs: float, beats: Times) -> Samples:
    """Tall P waves: conducted, every other one blocked, or at a pace of their own."""
    shape = np.hanning(int(fs * rng.uniform(0.08, 0.15))) ** rng.uniform(1, 2)
    shape += rng.choice([0, rng.normal()]) * np.gradient(shape) * len(shape) / 4
    at, kind = beats - rng.uniform(0.13, 0.3), one_of(rng, _CONDUCTION)
    if kind == "every other blocked":
        at = np.concatenate([at, at[1:] - np.diff(at) / 2])
    elif kind == "at their own pace":
        at = np.arange(rng.random(), n / fs, rng.uniform(0.5, 1.1))
    height = log_uniform(rng, 0.12, 0.9) * rng.choice([-1, 1]) / np.ptp(shape)
    return pulses(n, fs, at, height * rng.uniform(0.85, 1.15, len(at)), shape)


def flutter(rng: Generator, n: int, fs: float, hertz: tuple[float, float]) -> Samples:
    """Atrial flutter, or a tremor."""
    wobble = coloured_noise(rng, n, fs, 0.1, 1) * rng.uniform(0, 1)
    return periodic(rng, 2 * np.pi * rng.uniform(*hertz) * np.arange(n) / fs + wobble)


def periodic(rng: Generator, phase: Samples) -> Samples:
    """A wave of five harmonics."""
    harmonic = np.arange(1, 6)[:, None]
    strength = rng.uniform(0.3, 1, (5, 1)) / harmonic ** rng.uniform(1, 2.5)
    return (strength * np.sin(harmonic * phase + rng.uniform(0, 7, (5, 1)))).sum(axis=0)


def swings(rng: Generator, n: int, fs: float) -> Samples:
    """A rounded wave of one to three cycles a second, whose pace and height wander."""
    pace, height = (coloured_noise(rng, n, fs, 0.05, 0.4) for _ in range(2))
    phase = 2 * np.pi * rng.uniform(1, 3) * np.arange(n) / fs + pace
    overtone = rng.uniform(0, 0.3) * np.sin(2 * phase + rng.uniform(0, 7))
    return (np.sin(phase) + overtone) * (1 + 0.3 * height)
