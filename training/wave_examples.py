"""Augmented excerpts with what is known of their waves.

- Real: every lead of LUDB and qtdb, and mixtures of leads. Whether a beat has a P wave is also
  learned from the rhythms of chapman, cinc2017 and mitdb, and from the ectopic beats of mitdb and
  svdb.
- Synthetic: 3%.
- Varied in: speed, heart rate, polarity, size of P and T, bandwidth and pacing; fibrillation,
  flutter, atrial standstill and ectopy, three degrees of AV block, a short PR, and the smoothing
  of a denoiser.
- Added noise: nstdb's three kinds, hum and coloured noise, weaker than for the beats.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy.random import Generator

from jaxecg.methods.common.tile import Tile
from jaxecg.methods.waves.segmenter import POINTS, RATE
from jaxecg.slots import MARGIN, NO_BEAT, SLOT_S
from jaxecg.synthetic.ecg import coloured_noise, random_heart, synthesise
from training import augment, wave_changes
from training.augment import Samples, happens, log_uniform, one_of
from training.corpus import FOLDS, NO_FOLD, recorded_noise
from training.wave_leads import (
    ABSENT,
    Lead,
    P,
    T,
    diagnosed_leads,
    holter_leads,
    labelled_leads,
)

SLOTS, MOST_BEATS = 40, 10
PER_SLOT = 2 * RATE
FS = PER_SLOT / SLOT_S

# The probability of each source, and of each change to an excerpt.
_SOURCES = {
    "ludb": 0.45,
    "blends of ludb": 0.09,
    "qtdb": 0.21,
    "synthetic": 0.03,
    "chapman with P": 0.045,
    "chapman fast": 0.04,
    "chapman without P": 0.035,
    "chapman in flutter": 0.02,
    "cinc2017 with P": 0.015,
    "cinc2017 without P": 0.02,
    "mitdb with P": 0.025,
    "mitdb without P": 0.02,
}
#: The same for the finishing steps, which add fibrillation, ectopic beats and smoothed leads.
FINISHING_SOURCES = {
    **{name: 0.6 * share for name, share in _SOURCES.items()},
    "chapman without P": 0.051,
    "mitdb without P": 0.042,
    "mitdb ectopic with P": 0.09,
    "mitdb ectopic without P": 0.11,
    "svdb ectopic without P": 0.04,
    "smoothed with P": 0.03,
    "smoothed without P": 0.07,
}
#: The kind of beat in each Holter source, whether it has a P wave, and how many a record needs:
#: a few ectopic beats would be shown over and over.
_HOLTER_BEATS = {
    "mitdb with P": ("conducted", True, 1),
    "mitdb without P": ("in fibrillation or flutter", False, 1),
    "mitdb ectopic with P": ("atrial premature", True, 10),
    "mitdb ectopic without P": ("early ventricular", False, 10),
    "svdb ectopic without P": ("early ventricular", False, 10),
}
_OTHER_HEART_RATE, _OTHER_SPEED = 0.15, 0.4
#: For P and for T each. It is rare, since the kink that it leaves gives the bounds away.
_OTHER_WAVE_HEIGHT = 0.06
#: In an excerpt of another rhythm, the complexes may grow wider too.
_PACING, _WIDER = 0.04, 0.2
#: A delayed conduction is at such a rate that P lies on the last T.
_P_ON_T = 0.6
_NOISE, _BASELINE_WANDER, _MAINS_HUM, _NARROW_BAND = 0.35, 0.25, 0.06, 0.2
#: Noise is where a P wave is most easily imagined.
_NOISE_IN_STANDSTILL = 0.6
#: The beats lie on this lead's extreme, and not where another lead or detector put them.
_BEATS_ON_THE_EXTREME = 0.6


class Examples(NamedTuple):
    tiles: Tile
    anchors: Int[np.ndarray, "excerpts slots"]
    #: The slots of labelled beats, and their points in slots from R.
    slot: Int[np.ndarray, "excerpts beats"]
    points: Float[np.ndarray, "excerpts beats 8"]
    fold: Int[np.ndarray, " excerpts"]


def _synthetic(rng: Generator) -> Lead:
    heart = replace(
        random_heart(rng), rate_bpm=rng.uniform(40, 165), biphasic=rng.choice([0, 0, 0, 0.5])
    )
    heart = replace(heart, p=heart.p * rng.choice([1, 1, 1, -1, 0]))
    made = synthesise(10, 500, heart, log_uniform(rng, 1e-3, 0.02), rng.integers(1 << 30))
    points = np.stack([made.waves[name] for name in POINTS], axis=1) / made.fs
    points[np.isnan(points[:, 1]) | (heart.p == 0), P] = ABSENT
    points[[0, -1]] = np.nan
    return Lead(made.signal, made.fs, made.r / made.fs, points, NO_FOLD)


def _warped(rng: Generator, lead: Lead, atria: str) -> Lead:
    """A stretch around labelled beats, at another speed or in another rhythm."""
    centre, duration = rng.choice(lead.labelled), len(lead.signal) / lead.fs
    near = np.abs(lead.beats - centre) < 14
    beats, points = lead.beats[near], lead.points[near]
    old = new = np.array([-2, duration + 2])
    is_crowded = atria == "delayed" and happens(rng, _P_ON_T)
    other_rate = happens(rng, _OTHER_HEART_RATE) and np.isfinite(points[:, 3]).any()
    if (other_rate or atria != "as recorded") and len(beats) > 3 and np.diff(beats).min() > 0.25:
        rate = 60 / np.median(np.diff(beats)) * (log_uniform(rng, 0.7, 2.1) if other_rate else 1)
        rate = rng.uniform(95, 150) if is_crowded else rate
        rates = wave_changes.rates(rng, atria, np.clip(rate, 35, 170), len(beats) - 1)
        old, new = augment.new_rhythm(
            rng, beats, rates, rng.choice([0, 0.04]), happens(rng, _WIDER)
        )
    new = new * log_uniform(rng, *((0.87, 1.15) if happens(rng, _OTHER_SPEED) else (0.97, 1.03)))
    first, last, middle = np.interp([0, duration, centre], old, new)
    room = (SLOTS - 2 * MARGIN) * SLOT_S
    start = np.clip(middle - rng.uniform(0.2, 0.8) * room, first, max(last - room, first))
    time = start + np.arange(int(min(room, last - start) * FS)) / FS
    at = np.interp(time, new, old) * lead.fs
    piece = lead.signal[int(at[0]) : int(at[-1]) + 2]
    if piece.ndim == 2:
        piece = piece @ [[1, 0], [0, 1], *rng.standard_normal((2, 2))][rng.integers(4)]
    x = np.interp(at - int(at[0]), np.arange(len(piece)), piece)
    moved = np.where(np.isfinite(points), np.interp(points, old, new) - start, points)
    beats = np.interp(beats, old, new) - start
    inside = (beats > 0) & (beats < time[-1] - start)
    return Lead(x, FS, beats[inside], moved[inside], lead.fold)


def _changed(rng: Generator, lead: Lead, atria: str, noise: list[Samples]) -> Lead:
    """The lead with other sizes and signs of P and T, other atria, noise and filters."""
    lead = lead._replace(signal=lead.signal / wave_changes.qrs_height(lead))
    for wave in (P, T):
        if happens(rng, _OTHER_WAVE_HEIGHT):
            lead = wave_changes.resized(rng, lead, wave)
    lead = wave_changes.with_atria(rng, lead, atria)
    if happens(rng, _PACING):
        lead = wave_changes.paced(rng, lead)
    x, n, points = lead.signal, len(lead.signal), lead.points.copy()
    if happens(rng, _NOISE_IN_STANDSTILL if atria == "standstill" else _NOISE):
        x = x + log_uniform(rng, 0.003, 0.05) * augment.any_noise(rng, noise, n, FS)
    if happens(rng, _BASELINE_WANDER):
        x = x + log_uniform(rng, 0.02, 0.4) * coloured_noise(rng, n, FS, 0.05, 0.4)
    if happens(rng, _MAINS_HUM):
        x = x + log_uniform(rng, 0.005, 0.3) * augment.hum(rng, n, FS)
    if happens(rng, _NARROW_BAND):
        x = augment.band_limit(x, FS, log_uniform(rng, 0.02, 0.7), log_uniform(rng, 27, 150))
    beats = lead.beats
    if happens(rng, _BEATS_ON_THE_EXTREME):
        around = (np.round(beats * FS).astype(int)[:, None] + np.arange(-30, 31)).clip(0, n - 1)
        bulge = np.abs(x[around] - np.median(x[around], axis=1, keepdims=True))
        beats = around[:, 0] / FS + (8 + bulge[:, 8:-8].argmax(axis=1)) / FS
    beats = beats + rng.choice([0, 0, 0, 0.004, 0.004, 0.015]) * rng.standard_normal(
        len(lead.beats)
    )
    beats += rng.choice([0, 0, 0, 0.018]) * rng.standard_normal()
    beats = np.fmin(np.fmax(beats, points[:, 3] + 0.004), points[:, 4] - 0.004).clip(
        0, (n - 1) / FS
    )
    is_outside = np.isfinite(points) & ((points < 0) | (points > n / FS))
    points[is_outside] = np.nan
    for wave in (P, T):
        points[is_outside[:, wave].any(axis=1), wave] = ABSENT
    # A P wave of unknown place may lie before the start.
    points[(beats < 0.35) & np.isneginf(points[:, 0]), P] = np.nan
    return Lead((x - np.median(x)) * rng.choice([-1, 1]), FS, beats, points, lead.fold)


def _example(rng: Generator, lead: Lead) -> Examples:
    before, n = MARGIN * PER_SLOT, len(lead.signal)
    samples = np.pad(lead.signal, (before, SLOTS * PER_SLOT - n - before), mode="edge")
    recorded = (np.arange(SLOTS) >= MARGIN) & (np.arange(SLOTS) * PER_SLOT < before + n)
    r = np.round(lead.beats * FS).astype(np.int32)
    anchors = np.full(SLOTS, NO_BEAT, np.int32)
    anchors[(r + before) // PER_SLOT] = r + before
    known = ~np.isnan(lead.points).all(axis=1) & (anchors[(r + before) // PER_SLOT] == r + before)
    chosen = rng.permutation(np.flatnonzero(known))[:MOST_BEATS]
    slot = np.zeros(MOST_BEATS, np.int32)
    points = np.full((MOST_BEATS, len(POINTS)), np.nan, np.float32)
    slot[: len(chosen)] = (r[chosen] + before) // PER_SLOT
    points[: len(chosen)] = (lead.points[chosen] - r[chosen, None] / FS) / SLOT_S
    tile = Tile(samples.astype(np.float32), recorded)
    return Examples(tile, anchors, slot, points, np.array(lead.fold))


def _sources(data: Path) -> dict[str, Callable[[Generator], Lead]]:
    def any_of(leads: list[Lead]) -> Callable[[Generator], Lead]:
        return lambda rng: leads[rng.integers(len(leads))]

    ludb = labelled_leads(data / "ludb")
    of_fold = [any_of([lead for lead in ludb if lead.fold == fold]) for fold in range(FOLDS)]

    def blend(rng: Generator) -> Lead:
        first = any_of(ludb)(rng)
        return wave_changes.blended(rng, first, of_fold[first.fold](rng))

    sources = {"ludb": any_of(ludb), "blends of ludb": blend, "synthetic": _synthetic}
    sources["qtdb"] = any_of(labelled_leads(data / "qtdb"))
    for name in ("chapman", "cinc2017"):
        for words, leads in diagnosed_leads(data / name).items():
            sources[f"{name} {words}"] = any_of(leads)

    def smoothed(words: str, rng: Generator) -> Lead:
        database = rng.choice(["chapman", "cinc2017"])
        return wave_changes.smoothed(rng, sources[f"{database} {words}"](rng))

    sources |= {f"smoothed {words}": partial(smoothed, words) for words in ("with P", "without P")}
    for source, beats in _HOLTER_BEATS.items():
        sources[source] = any_of(holter_leads(data / source.split()[0], *beats))
    return sources


def _excerpt(rng: Generator, lead: Lead, noise: list[Samples]) -> Examples | None:
    has_p = np.isfinite(lead.points[:, 0]).sum() > 3
    atria = one_of(rng, wave_changes.ATRIA) if has_p else "as recorded"
    if len(lead.labelled) and len((lead := _warped(rng, lead, atria)).beats):
        return _example(rng, _changed(rng, lead, atria, noise))
    return None


def make_examples(
    data: Path, seed: int, count: int, shares: dict[str, float] = _SOURCES
) -> Examples:
    rng, sources, rows = np.random.default_rng(seed), _sources(data), []
    while len(rows) < count:
        if row := _excerpt(rng, sources[one_of(rng, shares)](rng), recorded_noise(data)):
            rows.append(row)
    return jax.tree.map(lambda *x: np.stack(x), *rows)
