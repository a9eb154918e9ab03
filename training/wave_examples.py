"""Augmented excerpts with known wave bounds."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator

from jaxecg.analysis.beats import find_beats
from jaxecg.engine.arrays import as_trace
from jaxecg.engine.options import Options
from jaxecg.evaluation.labels import Labels
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.waves.segmenter import POINTS, RATE
from jaxecg.slots import MARGIN, NO_BEAT, SLOT_S
from jaxecg.synthetic.ecg import coloured_noise, random_heart, synthesise
from training import augment
from training.augment import Samples, Times, happens, log_uniform, one_of
from training.corpus import NO_FOLD, fold_of, load, recorded_noise

SLOTS, MOST_BEATS = 40, 12
PER_SLOT = 2 * RATE
FS = PER_SLOT / SLOT_S
#: In place of a time: the wave is known not to be there. NaN: nothing is known.
ABSENT = np.inf
_P, _QRS, _T = slice(0, 3), slice(3, 5), slice(5, 8)

# The probability of each source, and of each change to an excerpt.
_SOURCES = {"ludb": 0.6, "qtdb": 0.35, "synthetic": 0.05}
_OTHER_HEART_RATE = 0.25
#: For P and for T each.
_OTHER_WAVE_HEIGHT = 0.25
#: A P wave that would get another height gives way to fibrillation.
_FIBRILLATION = 0.12
_NOISE, _BASELINE_WANDER, _MAINS_HUM, _NARROW_BAND = 0.5, 0.3, 0.1, 0.3
#: The beats lie on this lead's extreme, and not where another lead or detector put them.
_BEATS_ON_THE_EXTREME = 0.6


class Lead(NamedTuple):
    #: Two columns if the labels hold for both leads.
    signal: Float[np.ndarray, "n ..."]
    fs: float
    #: Every beat, labelled or not, and its points; all in seconds.
    beats: Times
    points: Float[np.ndarray, "beats 8"]
    fold: int


class Examples(NamedTuple):
    tiles: Tile
    anchors: Int[np.ndarray, "excerpts slots"]
    #: The slots of labelled beats, and their points in slots from R.
    slot: Int[np.ndarray, "excerpts beats"]
    points: Float[np.ndarray, "excerpts beats 8"]
    fold: Int[np.ndarray, " excerpts"]


def _points_by_beat(labels: Labels, fs: float, complete: bool) -> tuple[Times, np.ndarray]:
    """`complete` labels cover every wave from the first QRS to the last."""
    qrs, p, t = (labels.waves(wave) / fs for wave in ("qrs", "p", "t"))
    r = qrs[:, 1]
    points = np.full((len(r), len(POINTS)), np.nan)
    points[:, _QRS] = qrs[:, [0, 2]]
    if complete:
        points[1:, _P] = points[:-1, _T] = ABSENT
    elif len(t):
        points[:, _P] = ABSENT
    owner = np.searchsorted(r, p[:, 1]).clip(0, len(r) - 1)
    near = (r[owner] - p[:, 1] < 0.43) & (r[owner] > p[:, 1])
    points[owner[near], _P] = p[near]
    owner = (np.searchsorted(r, t[:, 1]) - 1).clip(0)
    near = (t[:, 1] - r[owner] < 0.7) & (r[owner] < t[:, 1])
    points[owner[near], _T] = t[near]
    return r, points


def labelled_leads(data: Path, database: str) -> list[Lead]:
    """LUDB labels each lead, QTDB both at once. `mexhat` adds unlabelled beats, as context."""
    records, per_lead = load(data / database), database == "ludb"
    chosen = [(record, record.signal, "q1c") for record in records]
    if per_lead:
        chosen = [(r, r.signal[:, k], name) for r in records for k, name in enumerate(r.leads)]
    traces = [as_trace(signal, record.fs) for record, signal, _ in chosen]
    detections = find_beats(traces, "mexhat", Options())
    leads = []
    for (record, signal, annotator), found in zip(chosen, detections, strict=True):
        r, points = _points_by_beat(record.labels(annotator), record.fs, complete=per_lead)
        others = found.r / record.fs
        others = others[np.abs(others - r[:, None]).min(axis=0) > 0.22]
        beats = np.concatenate([r, others])
        points = np.concatenate([points, np.full((len(others), len(POINTS)), np.nan)])
        order = np.argsort(beats)
        leads.append(Lead(signal, record.fs, beats[order], points[order], fold_of(record.patient)))
    return leads


def _synthetic(rng: Generator) -> Lead:
    heart = replace(
        random_heart(rng), rate_bpm=rng.uniform(40, 165), biphasic=rng.choice([0, 0, 0, 0.5])
    )
    heart = replace(heart, p=heart.p * rng.choice([1, 1, -1]))
    made = synthesise(10, 500, heart, log_uniform(rng, 1e-3, 0.02), rng.integers(1 << 30))
    points = np.stack([made.waves[name] for name in POINTS], axis=1) / made.fs
    points[np.isnan(points[:, 1]), _P] = ABSENT
    points[[0, -1]] = np.nan
    return Lead(made.signal, made.fs, made.r / made.fs, points, NO_FOLD)


def _warped(rng: Generator, lead: Lead) -> Lead:
    """A stretch around labelled beats, at another speed or heart rate."""
    labelled = lead.beats[np.isfinite(lead.points[:, 3])]
    centre, duration = rng.choice(labelled), len(lead.signal) / lead.fs
    near = np.abs(lead.beats - centre) < 14
    beats, points = lead.beats[near], lead.points[near]
    old = new = np.array([-2, duration + 2])
    if happens(rng, _OTHER_HEART_RATE) and len(beats) > 3 and np.diff(beats).min() > 0.25:
        rate = np.clip(60 / np.median(np.diff(beats)) * log_uniform(rng, 0.7, 2.1), 35, 170)
        old, new = augment.new_rhythm(rng, beats, rate, rng.choice([0, 0.04]))
    new = new * log_uniform(rng, 0.87, 1.15)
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


def _span(n: int, bounds: Float[np.ndarray, "beats 2"]) -> Bool[np.ndarray, " n"]:
    bounds = (bounds[np.isfinite(bounds).all(axis=1)] * FS).astype(int).clip(0, n)
    starts, stops = (np.bincount(edge, minlength=n + 1) for edge in bounds.T)
    return np.cumsum(starts - stops)[:n] > 0


def _changed(rng: Generator, lead: Lead, noise: list[Samples]) -> Lead:
    """Other sizes and signs of P and T, fibrillation, noise and filters."""
    n, points = len(lead.signal), lead.points.copy()
    around = (np.round(lead.beats * FS).astype(int)[:, None] + np.arange(-30, 31)).clip(0, n - 1)
    x = lead.signal / max(np.median(np.ptp(lead.signal[around], axis=1)), 1e-3)
    for wave, columns in ((_P, [0, 2]), (_T, [5, 7])):
        inside = _span(n, points[:, columns])
        if happens(rng, _OTHER_WAVE_HEIGHT) and inside.any() and not inside.all():
            line = np.interp(np.arange(n), np.flatnonzero(~inside), x[~inside])
            factor = log_uniform(rng, 0.6, 1.8) * rng.choice([1, 1, -1])
            if wave == _P and happens(rng, _FIBRILLATION):
                factor, points[np.isfinite(points[:, 0]), _P] = 0, ABSENT
                line += log_uniform(rng, 0.004, 0.04) * coloured_noise(rng, n, FS, 4, 9)
            x = line + (x - line) * factor
    if happens(rng, _NOISE):
        x = x + log_uniform(rng, 0.003, 0.05) * augment.any_noise(rng, noise, n, FS)
    if happens(rng, _BASELINE_WANDER):
        x = x + log_uniform(rng, 0.02, 0.4) * coloured_noise(rng, n, FS, 0.05, 0.4)
    if happens(rng, _MAINS_HUM):
        x = x + log_uniform(rng, 0.005, 0.3) * augment.hum(rng, n, FS)
    if happens(rng, _NARROW_BAND):
        x = augment.band_limit(x, FS, log_uniform(rng, 0.02, 0.7), log_uniform(rng, 27, 150))
    beats = lead.beats
    if happens(rng, _BEATS_ON_THE_EXTREME):
        bulge = np.abs(x[around] - np.median(x[around], axis=1, keepdims=True))
        beats = around[:, 0] / FS + (8 + bulge[:, 8:-8].argmax(axis=1)) / FS
    beats = beats + rng.choice([0, 0, 0.004, 0.015]) * rng.standard_normal(len(lead.beats))
    beats += rng.choice([0, 0, 0.018]) * rng.standard_normal()
    beats = np.fmin(np.fmax(beats, points[:, 3] + 0.004), points[:, 4] - 0.004).clip(
        0, (n - 1) / FS
    )
    for wave in (_P, _T):
        cut = ((points[:, wave] < 0) | (points[:, wave] > n / FS)).any(axis=1)
        points[cut, wave] = ABSENT
    points[(points < 0) | ((points > n / FS) & (points != ABSENT))] = np.nan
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
    return Examples(
        Tile(samples.astype(np.float32), recorded), anchors, slot, points, np.array(lead.fold)
    )


def make_examples(data: Path, seed: int, count: int) -> Examples:
    rng = np.random.default_rng(seed)
    ludb, qtdb = (labelled_leads(data, name) for name in ("ludb", "qtdb"))
    rows = []
    while len(rows) < count:
        source = one_of(rng, _SOURCES)
        leads = ludb if source == "ludb" else qtdb
        lead = _synthetic(rng) if source == "synthetic" else leads[rng.integers(len(leads))]
        if np.isfinite(lead.points[:, 3]).any() and len((lead := _warped(rng, lead)).beats):
            rows.append(_example(rng, _changed(rng, lead, recorded_noise(data))))
    return jax.tree.map(lambda *x: np.stack(x), *rows)
