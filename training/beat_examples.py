"""Augmented excerpts with known beats, turned into the scorer's inputs and targets."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator

from jaxecg.methods.common.tile import Tile, close_gaps
from jaxecg.methods.fusion.candidates import DECIMATED_SLOT, Candidates, find_candidates
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import MARGIN, SLOT_S
from jaxecg.synthetic.ecg import random_heart, synthesise
from training import augment
from training.augment import Samples, Times, log_uniform
from training.corpus import Recording, fold_of, load, recorded_noise

PER_SLOT = 64
FS = PER_SLOT / SLOT_S
NO_FOLD = -1
_MATCH_S = 0.13
_CHUNK = 64


@dataclass(frozen=True)
class Excerpt:
    signal: Samples
    beats: Times
    #: Samples at which the labels can be trusted.
    known: Bool[np.ndarray, " n"]
    #: How far the labels can be trusted to lie on this signal's R peak.
    timing: float
    fold: int = NO_FOLD


class Targets(NamedTuple):
    is_beat: Float[np.ndarray, " slots"]
    weight: Float[np.ndarray, " slots"]
    offset: Float[np.ndarray, " slots"]
    polarity: Float[np.ndarray, " slots"]
    timing_weight: Float[np.ndarray, " slots"]


class Examples(NamedTuple):
    tiles: Tile
    targets: Targets
    fold: Int[np.ndarray, " excerpts"]


def _any_rate(rng: Generator) -> float:
    return log_uniform(rng, 24, 255) if rng.random() < 0.5 else rng.uniform(50, 140)


def _mixing_factor(rng: Generator, x: Samples, other: Samples, beats: Times) -> float:
    """Any new lead, or often the one that is square to the usual QRS and hardly shows it."""
    beats = beats[(beats > 20) & (beats < len(x) - 20)]
    if rng.random() < 0.55 or not len(beats):
        return rng.normal()
    around = beats[:, None] + np.arange(-18, 19)
    a, b = (np.diff(np.median(y[around] - y[beats, None], axis=0)) for y in (x, other))
    return -(a @ b) / (b @ b + 1e-6)


def _real(rng: Generator, record: Recording, n: int) -> Excerpt:
    lead = rng.integers(len(record.leads))
    per_lead = record.database == "ludb"
    labels = record.labels(record.leads[lead] if per_lead else "atr")
    beats = labels.beats / record.fs
    duration = len(record.signal) / record.fs
    speed = log_uniform(rng, 0.72, 1.4) if rng.random() < 0.7 else 1.0
    start = rng.uniform(0, max(duration - speed * n / FS, 0))
    old = np.array([start, duration])
    new = old - start
    near = beats[beats >= start][: int(n / FS * 4.5)]
    if rng.random() < 0.3 and len(near) > 4 and np.diff(near).min() > 0.2:
        jitter = rng.choice([0, 0.03, 0.22])
        rate = _any_rate(rng)
        old, new = augment.new_rhythm(rng, near, rate, jitter, widened=rng.choice([0, 0, 0.2, 1]))
        new, speed = new - new[0] - rng.uniform(1, 2), log_uniform(rng, 0.85, 1.1)
    end = min(new[-1], np.interp(duration, old, new))
    time = np.arange(min(n, int(end / speed * FS))) * speed / FS
    at = np.interp(time, new, old) * record.fs
    first = max(int(at[0]), 0)
    piece = record.signal[first : int(at[-1]) + 2]
    x, timing = piece[:, lead], 1.0 if record.database == "mitdb" and lead == 0 else 0.02
    if per_lead:
        timing = 0.3
    if rng.random() < 0.36:
        other = piece[:, (lead + rng.integers(1, len(record.leads))) % len(record.leads)]
        x, timing = x + _mixing_factor(rng, x, other, labels.beats - first) * other, 0.02
    x = np.interp(at - first, np.arange(len(x)), x)
    known = ~labels.in_flutter(at)
    # Only the span from the first label to the last is labelled in full.
    known &= (at > labels.sample[0] - 0.1 * record.fs) & (at < labels.beats[-1] + 0.3 * record.fs)
    beats = np.interp(beats[(beats > old[0]) & (beats < old[-1])], old, new) / speed
    return Excerpt(x, beats, known, timing, fold_of(record.patient))


def _synthetic(rng: Generator, n: int) -> Excerpt:
    heart = replace(
        random_heart(rng),
        rate_bpm=_any_rate(rng),
        qrs_s=rng.uniform(0.05, 0.19),
        r=log_uniform(rng, 0.4, 2),
        t=rng.uniform(-0.6, 1.2),
        p=rng.uniform(0, 0.25),
    )
    made = synthesise(n / FS + 1, FS, heart, log_uniform(rng, 1e-4, 0.03), rng.integers(1 << 30))
    skip = rng.integers(int(0.8 * FS))
    return Excerpt(made.signal[skip : skip + n], (made.r - skip) / FS, np.ones(n, bool), 0.3)


def _no_heart(rng: Generator, noise: list[Samples], n: int) -> Excerpt:
    kind = rng.random()
    x = augment.any_noise(rng, noise, n, FS)
    if kind < 0.15:
        x = x * log_uniform(rng, 1e-5, 0.3) + augment.hum(rng, n, FS)
    elif kind < 0.3:
        phase = np.arange(n) / FS * log_uniform(rng, 0.1, 45) * 2 * np.pi + rng.uniform(0, 7)
        x = x * log_uniform(rng, 1e-5, 0.1) + np.sin(phase)
    elif kind < 0.45:
        x = rng.standard_normal(n)
    elif kind < 0.55:
        x = np.round(x * rng.uniform(0.1, 0.6))
    elif kind < 0.7:
        x = x * log_uniform(rng, 1e-3, 0.3) + augment.electrode_pops(rng, n, FS)
    elif kind < 0.78:
        x = x * log_uniform(rng, 1e-2, 0.5) + augment.flutter(rng, n, FS, (5.2, 9))
    return Excerpt(x, np.empty(0), np.ones(n, bool), 0)


def _normalised(excerpt: Excerpt) -> Excerpt:
    """With a QRS of about 1, and only the beats that are inside."""
    x = excerpt.signal
    beats = excerpt.beats[(excerpt.beats >= 0) & (excerpt.beats * FS < len(x) - 1)]
    around = np.clip(np.round(beats * FS).astype(int)[:, None] + np.arange(-20, 21), 0, len(x) - 1)
    height = np.median(np.ptp(x[around], axis=1)) if len(beats) else np.ptp(x)
    return replace(excerpt, signal=(x - np.median(x)) / max(height, 1e-3), beats=beats)


def _change_heart(rng: Generator, excerpt: Excerpt) -> Excerpt:
    """Small complexes, tall P and T waves, flutter, pacing, conduction block and pauses."""
    x, beats, n = excerpt.signal.copy(), excerpt.beats, len(excerpt.signal)
    if len(beats) < 3:
        return excerpt
    rr = np.minimum(np.diff(beats, append=2 * beats[-1] - beats[-2]), 1.2)
    if rng.random() < 0.22:
        x = augment.shrink_complexes(
            rng, x, FS, beats[rng.random(len(beats)) < rng.choice([0.1, 1])]
        )
    if rng.random() < 0.16:
        x += augment.p_waves(rng, n, FS, beats)
    if rng.random() < 0.1:
        x += log_uniform(rng, 0.08, 0.9) * augment.flutter(rng, n, FS, (3.5, 7))
    if rng.random() < 0.1:
        root = np.sqrt(np.median(rr))
        shape = np.hanning(int(FS * max(rng.uniform(0.15, 0.32) * root, 0.15)))
        at = beats + rng.uniform(0.22, 0.33) * root
        x += augment.pulses(n, FS, at, rng.uniform(0.4, 2) * rng.choice([-1, 1]), shape)
    for lead_s in ((0.02, 0.09), (0.13, 0.26)):
        if rng.random() < 0.08:
            paced = beats[rng.random(len(beats)) < rng.choice([0.5, 1, 1])]
            x += augment.pacing_spikes(rng, n, FS, paced - rng.uniform(*lead_s))
    if rng.random() < 0.15:
        first = rng.integers(len(beats))
        dropped = np.arange(first, min(first + rng.choice([1, 2, 4, 8, 14]), len(beats)))
        keeps_p = rng.random() < 0.4
        blank = np.zeros(n, bool)
        for beat, interval in zip(beats[dropped], rr[dropped], strict=True):
            since, until = (0.08, 0.62 * interval) if keeps_p else (0.3 * interval, 0.75 * interval)
            blank[max(int((beat - since) * FS), 0) : int((beat + until) * FS)] = True
        if not blank.all():
            x = np.interp(np.arange(n), np.flatnonzero(~blank), x[~blank])
            x += log_uniform(rng, 1e-3, 0.03) * rng.standard_normal(n)
            beats = np.delete(beats, dropped)
    return replace(excerpt, signal=x, beats=beats)


def _change_recording(rng: Generator, excerpt: Excerpt, noise: list[Samples]) -> Excerpt:
    """Noise, filters, gain steps, clipping and lost signal."""
    x, beats, timing, n = excerpt.signal, excerpt.beats, excerpt.timing, len(excerpt.signal)
    known = excerpt.known.copy()
    for chance in (0.5, 0.08):
        if rng.random() < chance:
            level = log_uniform(rng, 0.03, 0.6)
            envelope = augment.bursts(rng, n, FS) if rng.random() < 0.5 else 1
            x = x + level * envelope * augment.any_noise(rng, noise, n, FS)
    if rng.random() < 0.06:
        tremor = log_uniform(rng, 0.2, 1.8) * augment.flutter(rng, n, FS, (5.2, 9))
        x = x + tremor * (augment.bursts(rng, n, FS) if rng.random() < 0.4 else 1)
        x += log_uniform(rng, 0.01, 0.15) * rng.standard_normal(n)
    if rng.random() < 0.12:
        x = x + rng.uniform(0.25, 1.1) * augment.excerpt_of(rng, noise[:1], n, FS)
    if rng.random() < 0.08:
        x = x + augment.electrode_pops(rng, n, FS)
    if rng.random() < 0.25:
        x = augment.band_limit(x, FS, log_uniform(rng, 0.2, 8), log_uniform(rng, 17, 90))
        timing *= 0.2
    if rng.random() < 0.12:
        x = x + log_uniform(rng, 0.02, 2) * augment.hum(rng, n, FS)
    if rng.random() < 0.1:
        start = rng.integers(n)
        ramp = np.clip((np.arange(n) - start) / (FS * log_uniform(rng, 0.003, 2)), 0, 1)
        x = x * log_uniform(rng, 0.07, 14) ** ramp
    if rng.random() < 0.03:
        x, timing = np.clip(x, -rng.uniform(0.3, 1), rng.uniform(0.3, 1)), 0
    if rng.random() < 0.04:
        step = rng.uniform(0.02, 0.12)
        x = np.round(x / step) * step
    if rng.random() < 0.12:
        start = rng.integers(n) * (rng.random() < 0.85)
        stop = min(start + int(FS * log_uniform(rng, 0.1, 20)), n - 1)
        x = x.copy()
        x[start:stop] = rng.choice([np.nan, np.nan, x[start], 0, rng.uniform(-10, 10)])
        edges = (np.abs(beats * FS - start) < 14) | (np.abs(beats * FS - stop) < 14)
        for beat in beats[edges]:
            known[max(int(beat * FS) - 40, 0) : int(beat * FS) + 40] = False
        beats = beats[(beats * FS < start) | (beats * FS > stop)]
    return replace(excerpt, signal=x, beats=beats, timing=timing, known=known)


def _draw(rng: Generator, data: Path, slots: int) -> Excerpt:
    room = (slots - 2 * MARGIN) * PER_SLOT
    is_short = slots * SLOT_S < 15
    n = int(rng.uniform(1.5 * FS, room)) if is_short and rng.random() < 0.3 else room
    shares = {"mitdb": 0.5, "qtdb": 0.33, "ludb": 0, "synthetic": 0.09, "noise": 0.08}
    if is_short:
        shares = {"mitdb": 0.17, "qtdb": 0.1, "ludb": 0.55, "synthetic": 0.08, "noise": 0.1}
    source = rng.choice(list(shares), p=list(shares.values()))
    noise = recorded_noise(data)
    if source == "noise":
        return _no_heart(rng, noise, n)
    if source == "synthetic":
        excerpt = _synthetic(rng, n)
    else:
        records = load(data / source)
        record = records[rng.integers(len(records))]
        while source != "ludb" and not record.has_labels("atr"):
            record = records[rng.integers(len(records))]
        excerpt = _real(rng, record, n)
    excerpt = _normalised(excerpt)
    # Some stay as they are, so that the odds are right for ordinary recordings.
    if rng.random() < 0.6:
        excerpt = _change_heart(rng, excerpt)
    return _change_recording(rng, excerpt, noise) if rng.random() < 0.7 else excerpt


def _as_tile(excerpt: Excerpt, slots: int) -> Tile:
    before, n = MARGIN * PER_SLOT, len(excerpt.signal)
    samples = np.pad(excerpt.signal, (before, slots * PER_SLOT - n - before), mode="edge")
    recorded = (np.arange(slots) >= MARGIN) & (np.arange(slots) * PER_SLOT < before + n)
    return Tile(samples.astype(np.float32), recorded)


def _targets(excerpt: Excerpt, found: Candidates) -> Targets:
    """Of the eligible candidates at a label, the nearest and the largest are beats."""
    n = len(excerpt.signal)
    time = found.position * (SLOT_S / DECIMATED_SLOT) - MARGIN * SLOT_S
    weight = (found.eligible & excerpt.known[(time * FS).astype(int).clip(0, n - 1)]) * 1.0
    is_beat, offset, polarity = np.zeros((3, len(time)))
    # A complex that the record's end cuts in two may be found or not.
    weight[(time < 0.03) | (time > n / FS - 0.03)] *= 0.3
    if len(excerpt.beats):
        distance = np.where(found.eligible, np.abs(time - excerpt.beats[:, None]), np.inf)
        matched = distance.min(axis=1) <= _MATCH_S
        slot, beats = distance.argmin(axis=1)[matched], excerpt.beats[matched]
        # Labels sit on the spike of a paced beat, or on another lead's peak.
        largest = np.where(distance <= _MATCH_S, found.log_size, -np.inf).argmax(axis=1)[matched]
        slot, beats = np.concatenate([slot, largest]), np.tile(beats, 2)
        is_beat[slot] = 1
        weight[(distance.min(axis=0) < 0.15) & (is_beat == 0)] *= 0.2
        offset[slot] = (beats - time[slot]) * DECIMATED_SLOT / SLOT_S
        around = (np.round(beats * FS).astype(int)[:, None] + [-8, 0, 8]).clip(0, n - 1)
        bulge = np.nan_to_num(excerpt.signal[around]) @ [-1, 2, -1]
        polarity[slot] = bulge * found.sign[slot] > 0
    columns = (is_beat, weight, offset, polarity, is_beat * weight * excerpt.timing)
    return Targets(*(column.astype(np.float32) for column in columns))


def make_examples(data: Path, seed: int, count: int, slots: int) -> Examples:
    rng = np.random.default_rng([seed, slots])
    front_end = jax.jit(jax.vmap(lambda tile: find_candidates(tile, FusionParameters())))
    close = jax.jit(close_gaps)
    rows = []
    for _ in range(count // _CHUNK):
        excerpts = [_draw(rng, data, slots) for _ in range(_CHUNK)]
        tiles = [_as_tile(excerpt, slots) for excerpt in excerpts]
        tiles = [jax.device_get(close(t)[0]) if np.isnan(t.samples).any() else t for t in tiles]
        found = jax.device_get(front_end(jax.tree.map(lambda *x: np.stack(x), *tiles)))
        for row, (excerpt, tile) in enumerate(zip(excerpts, tiles, strict=True)):
            own = jax.tree.map(lambda x, row=row: x[row], found)
            rows.append(Examples(tile, _targets(excerpt, own), np.array(excerpt.fold)))
    return jax.tree.map(lambda *x: np.stack(x), *rows)
