"""Synthetic ECG whose beats, labels and wave bounds are known exactly."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int, Real

Samples = Float[np.ndarray, " n"]
PerBeat = Float[np.ndarray, " beats"]


@dataclass(frozen=True)
class Heart:
    """Rhythm and morphology. Amplitudes are in mV."""

    rate_bpm: float = 70.0
    variability: float = 0.04
    ectopic_share: float = 0.0
    fibrillation: bool = False
    pr_s: float = 0.16
    qrs_s: float = 0.09
    p: float = 0.14
    q: float = -0.1
    r: float = 1.1
    s: float = -0.25
    t: float = 0.3
    #: A second phase of P and T, as a share of the first.
    biphasic: float = 0.0
    #: The share of premature atrial beats; `ectopic_share` is that of ventricular ones.
    atrial_share: float = 0.0
    #: The length of one ventricular run, and of one atrial run after it.
    run_beats: int = 0
    #: One interval, half way between those, lasts this long.
    pause_s: float = 0.0


#: Gives only the noise.
SILENT = Heart(p=0, q=0, r=0, s=0, t=0)


@dataclass(frozen=True)
class Synthetic:
    signal: Float[np.ndarray, "n *leads"]
    fs: float
    r: Int[np.ndarray, " beats"]
    #: Sample positions by wave column; NaN for an absent wave.
    waves: dict[str, PerBeat]
    #: "N", "S" or "V" for each beat.
    labels: np.ndarray


def random_heart(rng: np.random.Generator) -> Heart:
    """A plausible patient."""
    return Heart(
        rate_bpm=rng.uniform(45, 130),
        variability=rng.uniform(0.01, 0.07),
        ectopic_share=rng.choice([0, 0, 0.05, 0.2]),
        fibrillation=rng.random() < 0.12,
        pr_s=rng.uniform(0.13, 0.2),
        qrs_s=rng.uniform(0.07, 0.12),
        p=rng.uniform(0.08, 0.2),
        q=-rng.uniform(0, 0.15),
        r=rng.uniform(0.7, 1.6),
        s=-rng.uniform(0, 0.45),
        t=rng.uniform(0.15, 0.45) * rng.choice([1, 1, 1, -1]),
    )


def coloured_noise(rng: np.random.Generator, n: int, fs: float, low: float, high: float) -> Samples:
    """Noise of unit variance with its power between `low` and `high` Hz."""
    hertz = np.fft.rfftfreq(n, 1 / fs) + 1e-9
    gain = 1 / np.sqrt((1 + (low / hertz) ** 4) * (1 + (hertz / high) ** 4))
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(n)) * gain, n)
    return noise / max(noise.std(), 1e-12)


def _bumps(
    t: Samples,
    start: PerBeat,
    peak: PerBeat,
    end: PerBeat,
    height: Real[np.ndarray, " beats"],
    power: float,
) -> Samples:
    """One bump per beat, exactly zero outside its bounds. A lower `power` has sharper feet."""
    beat = np.maximum(np.searchsorted(start, t, side="right") - 1, 0)
    lag = t - peak[beat]
    phase = lag / np.where(lag < 0, (peak - start)[beat], (end - peak)[beat])
    inside = np.abs(phase) < 1
    wave = np.zeros_like(t)
    wave[inside] = height[beat[inside]] * np.cos(phase[inside] * np.pi / 2) ** power
    return wave


def synthesise(
    seconds: float, fs: float, heart: Heart | None = None, noise_mv: float = 0.01, seed: int = 0
) -> Synthetic:
    """One lead, with muscle noise of `noise_mv` RMS and baseline wander in proportion."""
    heart = heart or Heart()
    rng = np.random.default_rng(seed)
    t = np.arange(round(seconds * fs)) / fs
    usual = 60 / heart.rate_bpm
    count = int(1.5 * seconds / usual) + 4
    spread = 0.2 if heart.fibrillation else heart.variability
    rr = usual * (1 + spread * rng.standard_normal(count).clip(-2, 2))
    ectopic = rng.random(count) < heart.ectopic_share
    ectopic &= ~np.roll(ectopic, 1)
    atrial = np.random.default_rng([seed, 1]).random(count) < heart.atrial_share
    atrial &= ~np.roll(atrial, 1)
    quarter = int(seconds / usual / 4)
    ectopic[quarter:][: heart.run_beats] = atrial[3 * quarter :][: heart.run_beats] = True
    atrial &= ~ectopic & (not heart.fibrillation)
    early = ectopic | atrial
    rr *= 1 - 0.28 * early + ~early * (0.28 * np.roll(ectopic, 1) + 0.1 * np.roll(atrial, 1))
    rr = np.maximum(rr, min(usual, 0.3))
    rr[2 * quarter] = max(rr[2 * quarter], heart.pause_s)
    r = np.round((np.cumsum(rr) - rr[0] + min(0.5, 0.7 * usual)) * fs) / fs
    # No complex is cut by the end of the record.
    whole = r < seconds - 0.1
    r, rr, ectopic, atrial = r[whole], rr[whole], ectopic[whole], atrial[whole]
    labels = np.select([ectopic, atrial], ["V", "S"], "N")
    if not len(r):
        noise = noise_mv * rng.standard_normal(len(t))
        return Synthetic(noise, fs, np.empty(0, np.int64), {}, labels)

    qrs = np.where(ectopic, max(0.15, heart.qrs_s), heart.qrs_s)
    on, off = r - 0.45 * qrs, r + 0.55 * qrs
    t_off = np.maximum(on + 0.39 * np.sqrt(min(usual, 1.3)) + 0.5 * (qrs - 0.09), off + 0.05)
    t_on = off + 0.35 * (t_off - off)
    t_peak = t_on + 0.58 * (t_off - t_on)
    pr = heart.pr_s * min(1, (usual / 0.7) ** 0.6)
    p_on, p_off = on - pr, on - 0.38 * pr
    p_peak = (p_on + p_off) / 2
    has_p = ~ectopic & (not heart.fibrillation) & (heart.p != 0)
    breath = 1 + 0.06 * np.sin(2 * np.pi * 0.25 * r + rng.uniform(0, 6))
    p_height = heart.p * has_p * np.where(atrial, -0.8, 1)
    r_height = breath * heart.r * np.where(ectopic, -1.3, 1)
    t_height = np.where(ectopic, 0.4 * heart.r, heart.t)

    signal = _bumps(t, p_on, p_peak, p_off, p_height, 1.3)
    signal += _bumps(t, on, r - 0.3 * qrs, r - 0.12 * qrs, heart.q * ~ectopic, 1.5)
    wide = np.where(ectopic, 1, 0.62)
    signal += _bumps(t, r - wide * (r - on), r, r + wide * 0.85 * (off - r), r_height, 2)
    signal += _bumps(t, r + 0.1 * qrs, r + 0.3 * qrs, off, np.where(ectopic, 0.1, heart.s), 1.5)
    signal += _bumps(t, t_on, t_peak, t_off, t_height, 1.5)
    if heart.biphasic:
        for peak, end, height in ((p_peak, p_off, p_height), (t_peak, t_off, t_height)):
            signal -= _bumps(t, peak, (peak + end) / 2, end, (0.6 + heart.biphasic) * height, 1.5)
    if heart.fibrillation:
        signal += 0.025 * coloured_noise(rng, len(t), fs, 5, 8)
    signal += noise_mv * coloured_noise(rng, len(t), fs, 5, 100)
    signal += 5 * noise_mv * coloured_noise(rng, len(t), fs, 0.05, 0.4)

    times = {"qrs_on": on, "qrs_off": off, "t_on": t_on, "t_peak": t_peak, "t_off": t_off}
    for name, time in (("p_on", p_on), ("p_peak", p_peak), ("p_off", p_off)):
        times[name] = np.where(has_p, time, np.nan)
    waves = {
        name: np.where((time >= 0) & (time <= t[-1]), np.round(time * fs), np.nan)
        for name, time in times.items()
    }
    return Synthetic(signal, fs, np.round(r * fs).astype(np.int64), waves, labels)
