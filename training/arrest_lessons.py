"""Single leads with what the ventricles may be doing at each sample: recorded, and made up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d
from scipy.signal import resample_poly, welch

import jaxecg
from jaxecg.methods.arrests.network import (
    BEATING,
    FIBRILLATING,
    STATES,
    STILL,
    TACHYCARDIA,
    UNREADABLE,
)
from jaxecg.methods.labels.classes import V
from jaxecg.synthetic.ecg import coloured_noise
from training import augment
from training.augment import Samples, Times, happens, log_uniform, pulses
from training.corpus import NO_FOLD, Recording, cohort_of
from training.diagnoses import alarm_of
from training.lessons import FS, Lesson
from training.no_heart import excerpt_without_a_heart
from training.rearranging import made_up_wide

#: A set of states has a bit for each.
States = Int[np.ndarray, " n"]


def either(*states: int) -> int:
    return sum(1 << state for state in states)


ANY = either(*STATES)
#: What may lie under each rhythm of vfdb and cudb. Some of their tachycardia is fibrillation.
_UNDER_RHYTHM = {
    "(VT": either(TACHYCARDIA, FIBRILLATING),
    "(NOISE": either(BEATING, TACHYCARDIA, UNREADABLE),
    "(ASYS": either(STILL),
    **dict.fromkeys(("(SBR", "(VER", "(HGEA"), either(BEATING, TACHYCARDIA, STILL)),
}
#: The same for the last seconds before an alarm of cinc2015, by its kind and truth.
_BEFORE_ALARM = {
    ("Asystole", True): either(BEATING, STILL, UNREADABLE),
    ("Bradycardia", True): either(BEATING, STILL, UNREADABLE),
    ("Bradycardia", False): either(BEATING, STILL, UNREADABLE),
    ("Tachycardia", True): either(BEATING, TACHYCARDIA, UNREADABLE),
    ("Ventricular_Flutter_Fib", True): ANY,
    ("Ventricular_Tachycardia", True): ANY - either(STILL),
}
#: Slower waves than these need not be called flutter or fibrillation.
_SLOWEST_HZ = 2.5
#: An interval up to the first length is no standstill, and one from the second on is.
_LONG_S = (1.25, 1.65)
#: A complex with its T wave reaches from so long before its mark to so long after.
_BEAT_S = (0.25, 0.55)


class Stretch(NamedTuple):
    """A lead with what its ventricles do, at FS and in units of its complexes."""

    signal: Float[np.ndarray, "samples ..."]
    allowed: States
    cohort: int = NO_FOLD


def _with_soft_edges(allowed: States, seconds: float) -> States:
    """The allowed states with blurred changes, since a reader marks a start only roughly."""
    width = round(2 * seconds * FS)
    return sum(maximum_filter1d(allowed & (1 << state), width) for state in STATES)


def states_of_beats(times_s: Times, is_wide: Bool[np.ndarray, " beats"], n: int) -> States:
    time = np.arange(n) / FS
    after = times_s.searchsorted(time).clip(1, len(times_s) - 1)
    since, until = time - times_s[after - 1], times_s[after] - time
    rr_s, is_far = since + until, (since > _BEAT_S[1]) & (until > _BEAT_S[0])
    allowed = np.where(rr_s > _LONG_S[0], either(BEATING, STILL), either(BEATING))
    allowed[(rr_s > _LONG_S[1]) & is_far] = either(STILL)
    allowed[(since < 0.1) | (until < 0.1)] = either(BEATING)
    in_run = is_wide[after] & (rr_s < 0.6)
    allowed[maximum_filter1d(in_run, FS // 2)] |= either(TACHYCARDIA)
    allowed[minimum_filter1d(in_run & (rr_s < 0.48), 3 * FS // 2)] = either(TACHYCARDIA)
    allowed[(since < 0) | (until < 0)] = either(BEATING, STILL)
    return allowed


def _states_of(record: Recording, n: int) -> States:
    if record.database == "cinc2015":
        default = either(BEATING, UNREADABLE)
        allowed = _BEFORE_ALARM.get(alarm_of(record.path), default)
        return np.where(
            np.arange(n) > n - 16 * FS, allowed, allowed | default | either(TACHYCARDIA)
        )
    if not record.has_labels("atr"):
        return np.full(
            n, either(BEATING, UNREADABLE) if len(record.leads) == 1 else either(BEATING)
        )
    labels, at = record.labels("atr"), np.arange(n) * (record.fs / FS)
    if record.database in ("vfdb", "cudb"):
        allowed = np.full(n, either(BEATING, TACHYCARDIA))
        allowed |= either(UNREADABLE, STILL) * (record.database == "cudb")
        for rhythm, states in _UNDER_RHYTHM.items():
            allowed[labels.in_rhythm(at, rhythm)] = states
    else:
        allowed = states_of_beats(labels.beats / record.fs, labels.classes == V, n)
    in_fibrillation = labels.in_ventricular_fibrillation(at)
    allowed[in_fibrillation] = either(FIBRILLATING)
    is_edge = maximum_filter1d(in_fibrillation, FS) > minimum_filter1d(in_fibrillation, FS)
    if record.database == "vfdb":
        return _with_soft_edges(allowed, 0.5)
    return np.where(is_edge, ANY, allowed)


def recorded_stretches(records: Sequence[Recording]) -> list[Stretch]:
    """The records as stretches, with all leads.

    One without enough beats to give a size is left out.
    """
    stretches = []
    for record in records:
        signal = resample_poly(record.signal, FS, round(record.fs), padtype="line")
        allowed = _states_of(record, len(signal)).astype(np.uint8)
        r = np.rint(jaxecg.detect(record.signal, record.fs) * (FS / record.fs)).astype(int)
        r = r[allowed.take(r, mode="clip") & either(BEATING) > 0]
        if len(r) >= 5:
            around = signal.take(r[:, None] + np.arange(-FS // 11, FS // 11), axis=0, mode="clip")
            height = 0.9 * np.median(np.ptp(around, axis=1), axis=0)
            signal = (signal - np.median(signal, axis=0))[:, height > 0] / height[height > 0]
            stretches.append(Stretch(signal.astype(np.float32), allowed, cohort_of(record.path)))
    return [stretch for stretch in stretches if stretch.signal.size]


def cut_from(rng: Generator, stretch: Stretch, n: int, middle: int | None = None) -> Stretch:
    """Up to `n` samples of one lead or a mixture, a little faster or slower."""
    pace, (length, leads) = log_uniform(rng, 0.85, 1.3), stretch.signal.shape
    if middle is None and happens(rng, 0.15):
        # A sick heart's complexes are wide.
        pace = rng.uniform(0.5, 0.85)
    at = np.arange(min(n, int((length - 2) / pace))) * pace
    first = (rng.integers(length) if middle is None else middle) - int(rng.random() * at[-1])
    first = min(max(first, 0), length - int(at[-1]) - 2)
    mixture = np.eye(leads)[rng.integers(leads)] + happens(rng, 0.4) * rng.normal(0, 0.4, leads)
    piece = stretch.signal[first : first + int(at[-1]) + 2] @ (mixture / np.linalg.norm(mixture))
    allowed = stretch.allowed[first + at.astype(int)]
    x = np.interp(at, np.arange(len(piece)), piece)
    # A dying heart's last complexes, and shocks, lie in what is labelled as asystole.
    if (is_still := allowed == either(STILL)).any():
        is_active = maximum_filter1d(np.abs(x - gaussian_filter1d(x, 0.15 * FS)), FS) > 0.22
        slope = np.abs(gaussian_filter1d(x, 0.2 * FS, order=1)) * FS
        allowed = np.where(
            is_still & (is_active | (maximum_filter1d(slope, 4 * FS) > 3)), ANY, allowed
        )
    if pace < 0.85:
        allowed = np.where(allowed & either(FIBRILLATING), ANY, allowed | either(STILL))
    return Stretch(x, allowed, stretch.cohort)


def _main_hertz(x: Samples) -> float:
    hertz, power = welch(x, FS, nperseg=min(len(x), 3 * FS))
    return hertz[np.argmax(power * (hertz > 1.2))]


def by_its_rate(rng: Generator, stretch: Stretch) -> Stretch:
    """The stretch, relabelled by its rate.

    Waves that are too slow for flutter are a wide rhythm. Some are slowed down to be one.
    """
    x, allowed, _ = stretch
    is_waves = allowed == either(FIBRILLATING)
    if is_waves.sum() < 2 * FS:
        return stretch
    hertz, slow = _main_hertz(x[is_waves]), either(BEATING, TACHYCARDIA)
    if happens(rng, 0.17):
        at = np.arange(len(x)) * min(rng.uniform(1.5, 2.4) / hertz, 1)
        at += min(is_waves.argmax(), len(x) - 1 - at[-1])
        allowed = np.where(is_waves[at.astype(int)], slow | either(UNREADABLE), ANY)
        return Stretch(np.interp(at, np.arange(len(x)), x), allowed, stretch.cohort)
    return stretch._replace(allowed=allowed | slow * (is_waves & (hertz < _SLOWEST_HZ)))


def stretch_of(lesson: Lesson) -> Stretch:
    """A rearranged lesson as a stretch."""
    assert lesson.times_s is not None
    allowed = states_of_beats(lesson.times_s, lesson.allowed[:, V], len(lesson.signal))
    return Stretch(lesson.signal.astype(np.float32), allowed.astype(np.uint8), lesson.cohort)


def _throughout(x: Samples, *states: int) -> Stretch:
    return Stretch(x, np.full(len(x), either(*states)))


def fibrillation(rng: Generator, n: int) -> Stretch:
    """Waves of 190 to 480 a minute, whose pace, height and shape never settle."""
    pace, height, bend = (coloured_noise(rng, n, FS, 0.1, 1.2) for _ in range(3))
    disorder = log_uniform(rng, 0.15, 1.2)
    hertz = log_uniform(rng, 3.2, 8 if disorder > 0.5 else 5.2)
    phase = 2 * np.pi * hertz * np.arange(n) / FS + 1.8 * disorder * pace
    x = np.sin(phase) + rng.uniform(0, 0.45) * np.sin(
        2 * phase + 2 * disorder * bend + rng.uniform(0, 7)
    )
    x *= np.exp(0.45 * disorder * height)
    x += disorder * rng.uniform(0.1, 0.5) * coloured_noise(rng, n, FS, 2, 10)
    return _throughout(x * log_uniform(rng, 0.1, 1), FIBRILLATING)


def spiky_fibrillation(rng: Generator, n: int) -> Stretch:
    """Sharp complexes of 210 to 350 a minute, of which no two are alike."""
    rr_s = rng.uniform(0.17, 0.28) * np.exp(rng.uniform(0.08, 0.25) * rng.standard_normal(n // 24))
    shapes = made_up_wide(rng, 3)[:, 0]
    time = np.arange(shapes.shape[1]) - shapes.shape[1] // 2
    squeezed = time * rng.uniform(1, 1.6) * np.where(time > 0, 1.5, 1)
    mixture = np.array([coloured_noise(rng, len(rr_s), 1, 0.03, 0.3) for _ in shapes]).T
    mixture[:, 0] += rng.uniform(0, 1.5)
    x = pulses(
        n, FS, rr_s.cumsum() - 1, 1.0, mixture @ [np.interp(squeezed, time, x) for x in shapes]
    )
    return _throughout(x * log_uniform(rng, 0.1, 0.6) / x.std(), FIBRILLATING)


def tachycardia(rng: Generator, n: int) -> Stretch:
    """Wide complexes, which at the highest rates merge into flutter."""
    rr_s = log_uniform(rng, 0.23, 0.6)
    times = np.cumsum(rr_s * np.exp(log_uniform(rng, 0.01, 0.1) * rng.standard_normal(n // 36))) - 1
    shape = made_up_wide(rng, 1)[0, 0]
    time = np.arange(len(shape)) - len(shape) // 2
    shape = np.interp(
        time * rng.uniform(0.7, 1.1) * np.where(time > 0, 0.55 / rr_s, 1) ** 0.6, time, shape
    )
    height = np.exp(rng.uniform(0.03, 0.3) * coloured_noise(rng, len(times), 1, 0.02, 0.2))
    x = pulses(n, FS, times, height * log_uniform(rng, 0.7, 1.8), shape)
    if happens(rng, 0.4):
        x = augment.band_limit(x, FS, 0.5, rng.uniform(1.3, 4) / rr_s)
    return _throughout(x, TACHYCARDIA, *[FIBRILLATING] * (rr_s < 0.31))


def standstill(rng: Generator, n: int, noise: list[Samples]) -> Stretch:
    """Ventricular standstill.

    A lead on a living body is never quite silent. The atria may go on.
    """
    x = log_uniform(rng, 0.002, 0.02) * rng.standard_normal(n)
    if happens(rng, 0.8):
        loudness = log_uniform(rng, 0.002, 0.05)
        x += loudness * augment.any_noise(rng, noise, n, FS)
        wander = coloured_noise(rng, n, FS, 0.03, rng.uniform(0.08, 0.4))
        x += log_uniform(rng, 0.002, 30 * loudness) * wander
    atria = augment.one_of(rng, {"still": 0.45, "beat": 0.43, "fibrillate": 0.07, "flutter": 0.05})
    if atria == "beat":
        shape = np.hanning(int(FS * rng.uniform(0.08, 0.16))) ** rng.uniform(1, 2)
        shape += rng.choice([0, rng.normal()]) * np.gradient(shape) * len(shape) / 4
        pp_s = log_uniform(rng, 0.45, 1.5) * (1 + 0.03 * rng.standard_normal(n // 70))
        x += pulses(n, FS, pp_s.cumsum() - 1, log_uniform(rng, 0.04, 0.3) / np.ptp(shape), shape)
    elif atria == "fibrillate":
        x += log_uniform(rng, 0.005, 0.025) * coloured_noise(rng, n, FS, 5, 8)
    elif atria == "flutter":
        x += log_uniform(rng, 0.01, 0.09) * augment.flutter(rng, n, FS, augment.FLUTTER_HZ)
    if happens(rng, 0.65):
        return _throughout(x, STILL)
    # Escape beats.
    times = (
        np.cumsum(log_uniform(rng, 1.7, 5) * rng.uniform(0.9, 1.3, n // FS + 2)) - 4 * rng.random()
    )
    shape = made_up_wide(rng, 1)[0, 0]
    time = np.arange(len(shape)) - len(shape) // 2
    shape = np.interp(
        time * np.where(np.abs(time) < 0.1 * FS, rng.uniform(0.8, 2.2), 1), time, shape
    )
    x += pulses(n, FS, times, log_uniform(rng, 0.45, 1.5) / np.ptp(shape), shape)
    return Stretch(x, states_of_beats(np.append(-9, times), np.zeros(len(times) + 1, bool), n))


def blocked(rng: Generator, heart: Stretch) -> Stretch:
    """A heart whose amplifier is blocked.

    A jolt drives the amplifier out of its range. The beats come back as it recovers.
    """
    n = len(heart.signal)
    since_s = (np.arange(n) - rng.uniform(-0.1, 0.8) * n) / FS
    blind_s, jump = log_uniform(rng, 1.5, 8), log_uniform(rng, 1.2, 8) * rng.choice([-1, 1])
    rise = 1 - np.exp(-since_s.clip(0) / log_uniform(rng, 0.02, 0.4))
    decay = np.exp(-since_s.clip(0) / (blind_s * rng.uniform(0.2, 0.8)))
    gain = np.where(since_s > 0, 1 / (1 + np.exp((blind_s - since_s) / rng.uniform(0.2, 0.7))), 1)
    x = (
        gain * heart.signal
        + jump * rise * decay
        + log_uniform(rng, 5e-4, 6e-3) * rng.standard_normal(n)
    )
    allowed = np.where(gain < 0.9, ANY - either(STILL), heart.allowed)
    # Once the baseline has settled, nothing tells this from a standstill.
    blind = either(UNREADABLE) + either(STILL) * (np.abs(jump) * decay < 0.3)
    return Stretch(x, np.where(gain < 0.05, blind, allowed))


def lead_off(rng: Generator, n: int, noise: list[Samples]) -> Stretch:
    """The amplifier's own noise, its recovery, the mains, its rails, or anything but a heart."""
    kind = augment.one_of(rng, {"silent": 0.25, "hum": 0.12, "rails": 0.18, "no heart": 0.45})
    x = log_uniform(rng, 1e-5, 6e-4) * rng.standard_normal(n)
    if kind == "silent":
        time = np.arange(n) / (FS * log_uniform(rng, 0.3, 10))
        x += rng.normal(0, 3) * (1 + happens(rng, 0.5) * np.exp(-time))
        x += happens(rng, 0.3) * gaussian_filter1d(coloured_noise(rng, n, FS, 0.03, 0.2), FS / 2)
    elif kind == "hum":
        x += log_uniform(rng, 0.15, 5) * augment.hum(rng, n, FS)
        x += log_uniform(rng, 1e-3, 0.1) * augment.any_noise(rng, noise, n, FS)
    elif kind == "rails":
        rail = log_uniform(rng, 1.5, 8)
        x += (rail * log_uniform(rng, 1, 20) * augment.any_noise(rng, noise, n, FS)).clip(
            -rail, rail
        )
    else:
        x = excerpt_without_a_heart(rng, noise, 2 * n).signal.reshape(n, 2).mean(axis=1)
        fast = np.std(x - gaussian_filter1d(x, 0.1 * FS))
        x *= log_uniform(rng, 0.12, 2) / max(fast, 0.2 * x.std(), 1e-9)
        # Between electrode pops, or under a slow wave, the lead may be as quiet as in asystole.
        is_quiet = maximum_filter1d(np.abs(x - gaussian_filter1d(x, 0.1 * FS)), FS) < 0.15
        return Stretch(x, either(UNREADABLE) + either(STILL) * is_quiet)
    return _throughout(x, UNREADABLE)
