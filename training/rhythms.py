"""Made-up sequences of beats, for the rhythms that the labelled records have too few of."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator

from jaxecg.evaluation.labels import read_labels
from jaxecg.io.results.annotations import FIBRILLATION
from jaxecg.methods.labels.classes import N, Q, S, V
from jaxecg.synthetic.ecg import coloured_noise
from training.augment import happens, log_uniform, one_of
from training.lessons import LATEST_S_BEAT

Intervals = Float[np.ndarray, " beats"]

#: The probability of each rhythm. Those of a record may alternate with plain sinus rhythm.
_RHYTHMS = {
    "sinus": 0.08,
    "atrial ectopy": 0.26,
    "ventricular ectopy": 0.2,
    "chaotic ectopy": 0.08,
    "sick sinus": 0.07,
    "block": 0.06,
    "fibrillation": 0.2,
    "pacing": 0.05,
}


class Rhythm(NamedTuple):
    rr_s: Intervals
    classes: Int[np.ndarray, " beats"]
    fibrillation: Bool[np.ndarray, " beats"]
    #: Half way through the interval there is a P wave that is not conducted.
    blocked_p: Bool[np.ndarray, " beats"]


@cache
def recorded_fibrillation(data: Path) -> list[Intervals]:
    """The intervals of each of afdb's patients while the atria fibrillate."""
    found = []
    for path in sorted((data / "afdb").glob("*.qrs")):
        beats = read_labels(path.with_suffix(""), "qrs")
        spans = read_labels(path.with_suffix(""), "atr").spans_of(FIBRILLATION)
        inside = spans.ravel().searchsorted(beats.sample[1:]) % 2 == 1
        rr_s = np.diff(beats.sample)[inside] / beats.fs
        found += [rr_s[(rr_s > 0.28) & (rr_s < 2.5)]] if len(rr_s) > 1000 else []
    if not found:
        raise SystemExit(f"{data / 'afdb'} holds no records; run python -m data_scripts afdb")
    return found


def _plain(rr_s: Intervals, classes: Int[np.ndarray, " beats"] | int = N) -> Rhythm:
    nowhere = np.zeros(len(rr_s), bool)
    return Rhythm(np.maximum(rr_s, 0.28), classes + np.zeros(len(rr_s), int), nowhere, nowhere)


def _sinus(rng: Generator, count: int, usual_s: float) -> Intervals:
    """Breathing moves a slow heart more than a fast one."""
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
    if kind == V and happens(rng, 0.15):
        # An escape rhythm.
        within = usual_s * rng.uniform(0.9, 1.4)
        coupling = np.full(count, within)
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
    return _plain(rr_s, np.where(ectopic, np.where(other, S + V - kind, kind), N))


def _chaotic(rng: Generator, sinus: Intervals) -> Rhythm:
    """So many early beats from several foci that only the P waves tell it from fibrillation."""
    count, atrial, ventricular = len(sinus), rng.uniform(0.15, 0.5), rng.uniform(0, 0.25)
    classes = rng.choice([N, S, V], count, p=[1 - atrial - ventricular, atrial, ventricular])
    early = rng.uniform(rng.uniform(0.42, 0.65), 0.85, count)
    late = np.where(np.roll(classes, 1) == N, 1, rng.uniform(1, rng.uniform(1.1, 1.5), count))
    return _plain(sinus * np.where(classes == N, late, early), classes)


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
    """Beats drop out, because a P is not conducted or the sinus node pauses. All are normal."""
    count, conducts = len(sinus), happens(rng, 0.3)
    longest = 2 if conducts else round(log_uniform(rng, 2, 80))
    rarity = log_uniform(rng, 15 if conducts else 2, 60)
    dropped = _alternating(
        count, lambda: rng.geometric(1 / rarity, count), lambda: rng.integers(1, longest, count)
    )
    longer = rng.uniform(1.5, 3.5, count) if conducts else rng.uniform(1.75, 2.05)
    return _plain(sinus * np.where(dropped, longer, 1))._replace(blocked_p=dropped & (not conducts))


def _fibrillation(rng: Generator, count: int, recorded: list[Intervals]) -> Rhythm:
    own = recorded[rng.integers(len(recorded))]
    rr_s = own[rng.integers(len(own) - count) :][:count] * log_uniform(rng, 0.9, 1.4)
    ectopic = rng.random(count) < rng.choice([0, 0, 0.03, 0.15])
    rr_s = np.where(ectopic, np.minimum(rr_s, rng.uniform(0.42, 0.6)), rr_s)
    rr_s *= np.where(np.roll(ectopic, 1), 1.3, 1)
    return _plain(rr_s, np.where(ectopic, V, N))._replace(fibrillation=np.ones(count, bool))


def random_rhythm(rng: Generator, count: int, recorded: list[Intervals]) -> Rhythm:
    sinus, kind = _sinus(rng, count, log_uniform(rng, 0.52, 1.3)), one_of(rng, _RHYTHMS)
    makers = {
        "sinus": lambda: _plain(sinus),
        "atrial ectopy": lambda: _ectopy(rng, sinus, S),
        "ventricular ectopy": lambda: _ectopy(rng, sinus, V),
        "chaotic ectopy": lambda: _chaotic(rng, sinus),
        "sick sinus": lambda: _sick_sinus(rng, count),
        "block": lambda: _block(rng, sinus),
        "fibrillation": lambda: _fibrillation(rng, count, recorded),
        "pacing": lambda: _plain(np.full(count, rng.uniform(0.7, 1.1)), Q),
    }
    rhythm = makers[kind]()
    if kind == "sick sinus" or happens(rng, 0.6):
        return rhythm
    lasts = _alternating(count, *[lambda: rng.integers(15, count, count)] * 2) ^ happens(rng, 0.5)
    return Rhythm(*(np.where(lasts, *pair) for pair in zip(rhythm, _plain(sinus), strict=True)))
