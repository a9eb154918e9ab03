"""Made-up sequences of beats, for the rhythms that the labelled records have too few of."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator

from jaxecg.evaluation.labels import read_labels
from jaxecg.methods.labels.classes import FIBRILLATION, FLUTTER, ORDINARY, PACED, F, N, S, V
from jaxecg.synthetic.ecg import coloured_noise
from training.augment import happens, log_uniform, one_of
from training.corpus import RECORDS_READ, is_locked
from training.lessons import LATEST_S_BEAT

Intervals = Float[np.ndarray, " beats"]

#: The probability of each rhythm. Those of a record may alternate with plain sinus rhythm.
_RHYTHMS = {
    "sinus": 0.03,
    "fast sinus": 0.02,
    "exertion": 0.05,
    "atrial ectopy": 0.16,
    "ventricular ectopy": 0.14,
    "chaotic ectopy": 0.07,
    "atrial tachycardia": 0.07,
    "ventricular tachycardia": 0.06,
    "escape": 0.06,
    "sick sinus": 0.04,
    "block": 0.04,
    "fibrillation": 0.12,
    "flutter": 0.1,
    "pacing": 0.04,
}
#: Without the sinus rhythm beside them, these could not be told from it.
_PAROXYSMAL = ("atrial tachycardia", "ventricular tachycardia")
#: The P wave before a beat: none, that of the sinus node, or that of another focus.
NO_P, SINUS_P, ECTOPIC_P = range(3)


class Rhythm(NamedTuple):
    rr_s: Intervals
    kinds: Int[np.ndarray, " beats"]
    atria: Int[np.ndarray, " beats"]
    p_wave: Int[np.ndarray, " beats"]
    #: Half way through the interval there is a P wave that is not conducted.
    blocked_p: Bool[np.ndarray, " beats"]
    #: How many waves of flutter the interval holds.
    flutter_waves: Float[np.ndarray, " beats"]


@cache
def recorded_fibrillation(data: Path) -> list[Intervals]:
    """The intervals of each of afdb's unlocked patients while the atria fibrillate."""
    per_patient = []
    for path in sorted((data / "afdb").glob("*.qrs")):
        if is_locked(path.with_suffix("")):
            continue
        RECORDS_READ.add(path.with_suffix(""))
        beats = read_labels(path.with_suffix(""), "qrs")
        spans = read_labels(path.with_suffix(""), "atr").spans_of("(AFIB")
        inside = spans.ravel().searchsorted(beats.sample[1:]) % 2 == 1
        rr_s = np.diff(beats.sample)[inside] / beats.fs
        per_patient += [rr_s[(rr_s > 0.28) & (rr_s < 2.5)]] if len(rr_s) > 1000 else []
    if not per_patient:
        raise SystemExit(f"{data / 'afdb'} holds no records; run python -m data_scripts afdb")
    return per_patient


def _plain(
    rr_s: Intervals, kinds: Int[np.ndarray, " beats"] | int = N, atria: int = ORDINARY
) -> Rhythm:
    zeros = np.zeros(len(rr_s), int)
    kinds = kinds + zeros
    p_wave = np.select([kinds == S, np.isin(kinds, (N, F))], [ECTOPIC_P, SINUS_P], NO_P)
    p_wave *= atria == ORDINARY
    return Rhythm(np.maximum(rr_s, 0.27), kinds, atria + zeros, p_wave, zeros > 0, 0.0 * zeros)


def _sinus(rng: Generator, count: int, usual_s: float) -> Intervals:
    """The intervals of a sinus rhythm. Breathing moves a slow heart more than a fast one."""
    breath = log_uniform(rng, 0.12, 0.4)
    swing = log_uniform(rng, 0.006, 0.1) * min(usual_s / 0.85, 1.2) ** 2
    change = swing * coloured_noise(rng, count, 1, breath * 0.8, breath * 1.1)
    change += log_uniform(rng, 0.008, 0.07) * coloured_noise(rng, count, 1, 0.005, 0.08)
    jitter = rng.uniform(0.01, 0.06) if happens(rng, 0.15) else 0.004
    return usual_s * np.exp(change + jitter * rng.standard_normal(count))


def _alternating(
    count: int, gap: Callable[[], np.ndarray], run: Callable[[], np.ndarray]
) -> np.ndarray:
    """True in runs, with gaps between them. Each function draws `count` lengths."""
    lengths = np.stack([gap(), run()], axis=1).ravel()
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)[:count]


def _pattern(rng: Generator, count: int) -> Bool[np.ndarray, " beats"]:
    """Single beats, bigeminy and its like, couplets, or runs."""
    kind = one_of(rng, {"single": 0.2, "fixed": 0.25, "salvos": 0.2, "runs": 0.35})
    period, longest = rng.choice([1, 1, 2, 3]), round(log_uniform(rng, 5, 60))
    rarity = log_uniform(rng, 2, 40)

    def gap() -> np.ndarray:
        drawn = rng.geometric(1 / rarity, count)
        return np.where(rng.random(count) < 0.92, period, drawn) if kind == "fixed" else drawn

    def run() -> np.ndarray:
        if kind == "runs":
            return rng.integers(1, longest, count)
        return rng.geometric(0.5 if kind == "salvos" else 0.97, count)

    return _alternating(count, gap, run)


def _ectopy(rng: Generator, sinus: Intervals, kind: int) -> Rhythm:
    count, usual_s = len(sinus), sinus.mean()
    ectopic = _pattern(rng, count)
    after_one = np.roll(ectopic, 1)
    share = rng.uniform(0.5, 0.85 if kind == S else 0.95)
    coupling = share * np.exp(rng.uniform(0.01, 0.1) * rng.standard_normal(count)) * usual_s
    coupling = np.minimum(coupling, (LATEST_S_BEAT if kind == S else 1) * sinus)
    within = min(rng.uniform(0.33, 0.8), (0.78 if kind == S else 1) * usual_s)
    within *= np.exp(log_uniform(rng, 0.01, 0.16) * rng.standard_normal(count))
    recovery = sinus * rng.uniform(1, 1.25) * np.exp(0.04 * rng.standard_normal(count))
    if kind == V and happens(rng, 0.8):
        recovery = np.maximum(2 * sinus - np.roll(coupling, 1), 0.9 * sinus)
    rr_s = np.where(
        ectopic, np.where(after_one, within, coupling), np.where(after_one, recovery, sinus)
    )
    # Some early beats may come from the other chamber.
    other = (
        rng.random(count)
        < rng.choice([0, 0, 0.2]) * (coupling < LATEST_S_BEAT * sinus) * ~after_one
    )
    kinds = np.where(ectopic, np.where(other, S + V - kind, kind), N)
    # A late ventricular beat meets the conducted one.
    kinds[(kinds == V) & ~after_one & (rr_s > 0.93 * sinus)] = F
    return _plain(rr_s, kinds)


def _exertion(rng: Generator, sinus: Intervals) -> Rhythm:
    """A sinus tachycardia that comes and goes gradually."""
    effort = coloured_noise(rng, len(sinus), 1, 0.001, log_uniform(rng, 0.003, 0.015))
    share = 1 / (1 + np.exp(-rng.uniform(1, 2.5) * effort))
    return _plain(sinus ** (1 - share) * rng.uniform(0.33, 0.55) ** share)


def _tachycardia(rng: Generator, sinus: Intervals, kind: int) -> Rhythm:
    count, slowest_s = len(sinus), min(0.72 * sinus.mean(), 0.7 if kind == S else 0.62)
    drift = log_uniform(rng, 0.005, 0.06) * coloured_noise(rng, count, 1, 0.003, 0.08)
    jitter = log_uniform(rng, 0.005, 0.1) * rng.standard_normal(count)
    rhythm = _plain(rng.uniform(0.3, slowest_s) * np.exp(drift + jitter), kind)
    return rhythm._replace(p_wave=rhythm.p_wave * happens(rng, 0.6))


def _escape(rng: Generator, sinus: Intervals) -> Rhythm:
    """Escape beats: the ventricles or the junction step in, for a beat or for minutes."""
    count, kind = len(sinus), V if happens(rng, 0.7) else N
    longest, rarity = round(log_uniform(rng, 2, 150)), log_uniform(rng, 6, 80)
    escapes = _alternating(
        count, lambda: 2 + rng.geometric(1 / rarity, count), lambda: rng.integers(1, longest, count)
    )
    late = sinus.mean() * rng.uniform(1.3 if longest < 4 else 0.9, 1.7)
    late *= np.exp(log_uniform(rng, 0.008, 0.05) * rng.standard_normal(count))
    rhythm = _plain(np.where(escapes, late, sinus), np.where(escapes, kind, N))
    return rhythm._replace(p_wave=np.where(escapes, NO_P, SINUS_P))


def _chaotic(rng: Generator, sinus: Intervals) -> Rhythm:
    """Early beats from so many foci that only the P waves tell them from fibrillation."""
    count, atrial, ventricular = len(sinus), rng.uniform(0.15, 0.5), rng.uniform(0, 0.25)
    kinds = rng.choice([N, S, V], count, p=[1 - atrial - ventricular, atrial, ventricular])
    early = rng.uniform(rng.uniform(0.42, 0.65), 0.85, count)
    late = np.where(np.roll(kinds, 1) == N, 1, rng.uniform(1, rng.uniform(1.1, 1.5), count))
    return _plain(sinus * np.where(kinds == N, late, early), kinds)


def _sick_sinus(rng: Generator, count: int) -> Rhythm:
    """A very slow sinus node, with bursts from a faster atrial focus that are most of the beats."""
    mean_run, slow_s = log_uniform(rng, 1.5, 12), rng.uniform(1.3, 2.4)
    ectopic = _alternating(
        count, lambda: rng.geometric(0.7, count), lambda: rng.geometric(1 / mean_run, count)
    )
    fast = rng.uniform(0.45, 0.85) * np.exp(
        log_uniform(rng, 0.015, 0.08) * rng.standard_normal(count)
    )
    slow = slow_s * np.exp(rng.uniform(0.04, 0.22) * rng.standard_normal(count))
    return _plain(np.where(ectopic, fast, slow), np.where(ectopic, S, N))


def _block(rng: Generator, sinus: Intervals) -> Rhythm:
    """A block: beats drop out, because a P is not conducted or the sinus node pauses.

    All are normal.
    """
    count, conducts = len(sinus), happens(rng, 0.3)
    longest = 2 if conducts else round(log_uniform(rng, 2, 80))
    rarity = log_uniform(rng, 15 if conducts else 2, 60)
    dropped = _alternating(
        count, lambda: rng.geometric(1 / rarity, count), lambda: rng.integers(1, longest, count)
    )
    longer = rng.uniform(1.5, 3.5, count) if conducts else rng.uniform(1.75, 2.05)
    return _plain(sinus * np.where(dropped, longer, 1))._replace(blocked_p=dropped & (not conducts))


def _fibrillation(rng: Generator, count: int, recorded: list[Intervals]) -> Rhythm:
    patient_rr_s = recorded[rng.integers(len(recorded))]
    rr_s = patient_rr_s[rng.integers(len(patient_rr_s) - count) :][:count] * log_uniform(
        rng, 0.9, 1.4
    )
    ectopic = rng.random(count) < rng.choice([0, 0, 0.03, 0.15])
    rr_s = np.where(ectopic, np.minimum(rr_s, rng.uniform(0.42, 0.6)), rr_s)
    rr_s *= np.where(np.roll(ectopic, 1), 1.3, 1)
    return _plain(rr_s, np.where(ectopic, V, N), FIBRILLATION)


def _flutter(rng: Generator, count: int, recorded: list[Intervals]) -> Rhythm:
    """Atrial flutter that conducts every second, third or fourth wave, or ever another."""
    if happens(rng, 0.4):
        # Fast waves are conducted as irregularly as fibrillation.
        rhythm = _fibrillation(rng, count, recorded)
        waves = rhythm.rr_s * (rng.uniform(4.2, 6.2) + 0.15 * rng.standard_normal(count))
        return rhythm._replace(atria=np.full(count, FLUTTER), flutter_waves=waves)
    cycle_s, ratio = rng.uniform(0.17, 0.3), np.full(count, rng.choice([2, 2, 3, 4, 4]))
    delay_s = 0.004 * rng.standard_normal(count + 1)
    if happens(rng, 0.6):
        odds = rng.dirichlet([1.5, 1.2, 1.5, 0.3, 0.3])
        ratio = np.where(
            rng.random(count) < rng.uniform(0.1, 1), 2 + rng.choice(5, count, p=odds), ratio
        )
        # A wave that comes sooner is conducted more slowly.
        delay_s[1:] += rng.uniform(0, 0.25) / ratio
        delay_s += log_uniform(rng, 0.003, 0.04) * rng.standard_normal(count + 1)
    ectopic = rng.random(count) < rng.choice([0, 0, 0.03, 0.1])
    rhythm = _plain(ratio * cycle_s + np.diff(delay_s), np.where(ectopic, V, N), FLUTTER)
    return rhythm._replace(flutter_waves=rhythm.rr_s / cycle_s)


def _pacing(rng: Generator, sinus: Intervals, recorded: list[Intervals]) -> Rhythm:
    """A pacemaker that steps in when the heart is too slow.

    None follows each P: without its spikes, that would look like a bundle-branch block.
    """
    count, longest_s = len(sinus), rng.uniform(0.7, 1.1)
    if happens(rng, 0.25):
        return _plain(np.full(count, longest_s), PACED)
    rhythm = _fibrillation(rng, count, recorded) if happens(rng, 0.7) else _plain(sinus)
    rr_s = rhythm.rr_s * (longest_s / np.quantile(rhythm.rr_s, rng.uniform(0.35, 0.9)))
    paced = rr_s >= longest_s
    return rhythm._replace(
        rr_s=rr_s.clip(0.3, longest_s),
        kinds=np.where(paced, PACED, rhythm.kinds),
        p_wave=rhythm.p_wave * ~paced,
    )


def random_rhythm(rng: Generator, count: int, recorded: list[Intervals]) -> Rhythm:
    sinus, kind = _sinus(rng, count, log_uniform(rng, 0.52, 1.3)), one_of(rng, _RHYTHMS)
    makers = {
        "sinus": lambda: _plain(sinus),
        "fast sinus": lambda: _plain(sinus * (rng.uniform(0.42, 0.6) / sinus.mean())),
        "exertion": lambda: _exertion(rng, sinus),
        "atrial ectopy": lambda: _ectopy(rng, sinus, S),
        "ventricular ectopy": lambda: _ectopy(rng, sinus, V),
        "chaotic ectopy": lambda: _chaotic(rng, sinus),
        "atrial tachycardia": lambda: _tachycardia(rng, sinus, S),
        "ventricular tachycardia": lambda: _tachycardia(rng, sinus, V),
        "escape": lambda: _escape(rng, sinus),
        "sick sinus": lambda: _sick_sinus(rng, count),
        "block": lambda: _block(rng, sinus),
        "fibrillation": lambda: _fibrillation(rng, count, recorded),
        "flutter": lambda: _flutter(rng, count, recorded),
        "pacing": lambda: _pacing(rng, sinus, recorded),
    }
    rhythm = makers[kind]()
    if kind in _PAROXYSMAL:
        longest = round(log_uniform(rng, 6, 0.7 * count))
        lasts = _alternating(
            count,
            lambda: rng.integers(10, count * 2 // 5, count),
            lambda: rng.integers(longest // 2, longest, count),
        )
    elif kind in ("sick sinus", "fast sinus", "exertion") or happens(rng, 0.6):
        return rhythm
    else:
        lasts = _alternating(count, *[lambda: rng.integers(15, count, count)] * 2)
        lasts ^= happens(rng, 0.5)
    return Rhythm(*(np.where(lasts, *pair) for pair in zip(rhythm, _plain(sinus), strict=True)))
