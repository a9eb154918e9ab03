"""Median beats with what is known of their global bounds.

LUDB's cardiologists give the place of each bound, and chapman's electrocardiograph the lengths of
the QRS and of QT. Single leads, made as for the segmenter, add other rhythms and noise.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator

from jaxecg.engine.execution import execute
from jaxecg.engine.options import Options
from jaxecg.engine.signals import array_signal
from jaxecg.engine.stream import Stream
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.measuring.bounds import BOUNDS, RATE, at_rate
from jaxecg.methods.measuring.hum import without_hum
from jaxecg.methods.measuring.median_beat import median_of_strip
from jaxecg.methods.measuring.parameters import BEAT_SLOTS, R_SLOTS, MeasureParameters
from jaxecg.methods.waves.segmenter import POINTS
from jaxecg.slots import SLOT_S
from jaxecg.stages.detect import Detect
from jaxecg.stages.measure.median_beats import median_beats
from jaxecg.synthetic.ecg import coloured_noise, random_heart
from jaxecg.synthetic.twelve_leads import Axes, twelve_leads
from training import augment, wave_examples
from training.augment import happens, log_uniform, one_of
from training.corpus import NO_FOLD, Recording, fold_of, load
from training.diagnoses import diagnosis_of, machine_lengths_s
from training.wave_leads import ABSENT, PRESENT, points_by_beat

#: The time of each sample of a median beat, in slots from R.
_TIME = np.arange(BEAT_SLOTS * RATE) / RATE - R_SLOTS
_COLUMNS = [POINTS.index(name) for name in BOUNDS]
_IS_ONSET = np.array([name.endswith("_on") for name in BOUNDS])
#: The share of LUDB's leads that lies beyond each global bound. With these, the segmenter's bounds
#: on chapman give the electrocardiograph's lengths, so the two references teach the same thing.
TAUGHT_SHARES = np.array([0.25, 0.25, 0.5, 0.5, 0.1])
_SOURCES = {"ludb": 0.36, "chapman": 0.59, "synthetic": 0.05}
_SYNTHETIC_HEARTS = 200
_FEWER_LEADS, _MIXED_LEADS, _OTHER_PROPORTIONS, _NOISE, _NARROW_BAND = 0.35, 0.5, 0.5, 0.4, 0.2
_WITHOUT_P, _OTHER_HEIGHTS, _CROWDED, _MAINS_HUM = 0.1, 0.3, 0.15, 0.08
_FIBRILLATORY_WAVES, _LONG_PR = 0.2, 0.25
#: In slots from R: where a P wave without labels lies, and where such a beat's T has ended.
_USUAL_P, _USUAL_T_OFF = np.array([-1.7, -0.42]), 2.3
_AT_ONCE = 50


class Beats(NamedTuple):
    samples: Float[np.ndarray, "... leads n"]
    used: Bool[np.ndarray, "... leads"]
    #: The mean interval, the bounds from R, and the lengths of the QRS and QT; all in slots.
    rr: Float[np.ndarray, "..."]
    bounds: Float[np.ndarray, "... bounds"]
    lengths: Float[np.ndarray, "... 2"]
    fold: Int[np.ndarray, "..."]


class Examples(NamedTuple):
    twelve_leads: Beats
    one_lead: Beats


def _usual(points: Float[np.ndarray, "beats bounds"]) -> Float[np.ndarray, " bounds"]:
    """For each bound its median, or what most beats say in its place."""
    usual = []
    for column in points.T:
        known = column[~np.isnan(column)]
        middle = np.sort(known)[len(known) // 2] if len(known) else np.nan
        usual.append(np.median(column[np.isfinite(column)]) if np.isfinite(middle) else middle)
    return np.array(usual)


def cardiologists_bounds(record: Recording, r_s: np.ndarray) -> Float[np.ndarray, "leads bounds"]:
    """The usual bounds in each lead of a LUDB record, in seconds from the nearest of `r_s`."""
    bounds = []
    for name in record.leads:
        r, points = points_by_beat(record.labels(name), record.fs, complete=True)
        nearest = r_s[np.abs(r[:, None] - r_s).argmin(axis=1), None]
        bounds.append(_usual(points[:, _COLUMNS] - nearest))
    return np.array(bounds)


def over_leads(bounds: Float[np.ndarray, "leads bounds"], beyond: np.ndarray | float) -> np.ndarray:
    """The global bounds, each with a share `beyond` of the leads outside it."""
    shares, usual = np.where(_IS_ONSET, beyond, 1 - beyond), _usual(bounds)
    return np.array(
        [
            np.quantile(column[np.isfinite(column)], share) if np.isfinite(middle) else middle
            for column, share, middle in zip(bounds.T, shares, usual, strict=True)
        ]
    )


def _recorded(folder: Path) -> list[Beats]:
    records = load(folder)
    signals = [array_signal(record.signal, record.fs, 1) for record in records]
    series = execute([Detect()], signals, Options()).findings["detect"].series
    with Stream([signal.waveform for signal in signals], Options()) as stream:
        (medians,) = median_beats(stream, series, MeasureParameters())
    slot_s, beats = signals[0].waveform.per_slot / signals[0].fs, []
    clean = jax.vmap(without_hum, (0, 0, None))(
        medians.beats.samples, medians.beats.interval, signals[0].fs
    )
    every = np.asarray(jax.vmap(at_rate)(clean))
    for number, samples, rr_ms in zip(medians.records, every, medians.rr_ms, strict=True):
        record, lengths = records[number], np.full(2, np.nan)
        if folder.name == "chapman":
            p = PRESENT if diagnosis_of(record.path).fibrillation is False else ABSENT
            bounds, lengths[:] = np.array([p, p, *[np.nan] * 3]), machine_lengths_s(record.path)
        else:
            each = cardiologists_bounds(record, series.r[series.rows.spans()[number]] / record.fs)
            bounds = over_leads(each, TAUGHT_SHARES)
        times = rr_ms / 1000 / slot_s, bounds / slot_s, lengths / slot_s
        used, fold = np.ones(len(samples), bool), np.array(fold_of(record.patient))
        beats += [Beats(samples, used, *times, fold)] if rr_ms > 0 else []
    return beats


def _synthetic(rng: Generator) -> Beats:
    heart = replace(random_heart(rng), ectopic_share=0, pr_s=rng.uniform(0.12, 0.3))
    axes, fs = Axes(*rng.normal(45, 50, 3)), RATE / SLOT_S
    made = twelve_leads(10, fs, heart, axes, log_uniform(rng, 2e-3, 0.03), rng.integers(1 << 30))
    beats = made.signal.take(
        made.r[1:-1, None] + np.round(_TIME * RATE).astype(int), 0, mode="clip"
    )
    bounds = np.array([np.median((made.waves[name] - made.r)[1:-1]) for name in BOUNDS]) / RATE
    rr, samples = (
        np.diff(made.r).mean() / RATE,
        np.median(beats - beats.mean(1, keepdims=True), 0).T,
    )
    known = np.nan_to_num(bounds, nan=ABSENT), np.full(2, np.nan), np.array(NO_FOLD)
    return Beats(samples, np.ones(len(samples), bool), rr, *known)


def _warped(rng: Generator, beat: Beats) -> Beats:
    """The beat at another speed, with its mark moved and each part of another length."""
    speed, old = log_uniform(rng, 0.85, 1.2), np.array([-9.0, 9.0])
    new, is_placed = old.copy(), np.isfinite(beat.bounds)
    if is_placed[2:].all() and happens(rng, _OTHER_PROPORTIONS):
        old = np.r_[-9, beat.bounds[is_placed], 9] + np.arange(is_placed.sum() + 2) * 1e-3
        parts = np.diff(old) * np.exp(0.17 * rng.standard_normal(len(old) - 1))
        parts[2] += is_placed[0] * rng.choice([0, 0, 0, rng.uniform(0, 0.9)])
        new = np.r_[0, np.cumsum(parts)]
        new -= np.interp(0, old, new)
    new = new * speed + rng.choice([0, 0.1]) * np.clip(rng.standard_normal(), -1.5, 1.5)
    at = np.interp(_TIME, new, old)
    samples = np.array([np.interp(at, _TIME, x) for x in beat.samples])
    bounds = np.where(is_placed, np.interp(beat.bounds, old, new), beat.bounds)
    if is_placed[0] and bounds[0] < _TIME[4]:
        bounds[:2] = np.nan
    rr = np.interp(0.6 * beat.rr, old, new) - np.interp(-0.4 * beat.rr, old, new)
    return beat._replace(samples=samples, rr=rr, bounds=bounds, lengths=beat.lengths * speed)


def _resized(x: np.ndarray, first: float, last: float, factor: float) -> np.ndarray:
    outside = (first > _TIME) | (last < _TIME)
    line = np.array([np.interp(_TIME, _TIME[outside], beat[outside]) for beat in x])
    return line + factor * (x - line)


def _crowded(rng: Generator, beat: Beats) -> Beats:
    """The beat as in a fast heart, whose P wave lies on the end of the last T."""
    p_on, _, _, qrs_off, t_off = beat.bounds
    old = np.array([-9, qrs_off, t_off, 9])
    new = old - np.array([0, 0, 1, 1]) * (t_off - qrs_off) * rng.uniform(0.1, 0.35)
    alone = beat.samples - _resized(beat.samples, p_on - 0.1, t_off + 0.3, 0)
    rr = new[2] - p_on + rng.uniform(-0.45, 0.3)
    times = [np.interp(_TIME - beats * rr, new, old) for beats in range(-2, 3)]
    samples = np.array([sum(np.interp(at, _TIME, x) for at in times) for x in alone])
    return beat._replace(samples=samples, rr=rr, bounds=np.interp(beat.bounds, old, new))


def _delayed(rng: Generator, beat: Beats) -> Beats:
    """The beat with a long PR: P moves towards the last T.

    So do fibrillatory waves, which stay no P.
    """
    bounds, is_placed = beat.bounds.copy(), np.isfinite(beat.bounds)
    first, last = bounds[:2] + np.array([-0.05, 0.05]) if is_placed[0] else _USUAL_P
    earliest = max((bounds[4] - 0.4 if is_placed[4] else _USUAL_T_OFF) - beat.rr, _TIME[4])
    if first <= earliest:
        return beat
    delay, rest = rng.uniform(0, first - earliest), _resized(beat.samples, first, last, 0)
    moved = np.array([np.interp(_TIME + delay, _TIME, x) for x in beat.samples - rest])
    bounds[:2] -= delay
    return beat._replace(samples=rest + rng.uniform(0.6, 1.1) * moved, bounds=bounds)


def _changed(rng: Generator, beat: Beats) -> Beats:
    is_crowded = np.isfinite(beat.bounds).all() and happens(rng, _CROWDED)
    if is_crowded:
        beat = _crowded(rng, beat)
    elif happens(rng, _LONG_PR):
        beat = _delayed(rng, beat)
    x, bounds, used = beat.samples, beat.bounds.copy(), beat.used.copy()
    leads, n = x.shape
    if np.isfinite(bounds[0]) and not is_crowded and happens(rng, _WITHOUT_P):
        x, bounds[:2] = _resized(x, bounds[0] - 0.05, bounds[1] + 0.05, 0), ABSENT
    if happens(rng, _OTHER_HEIGHTS):
        x = x * (1 + rng.uniform(-0.5, 0.6) / (1 + np.exp((0.7 - np.abs(_TIME)) * 8)))
    if happens(rng, _MIXED_LEADS):
        x = x + rng.uniform(0, 0.25) * rng.standard_normal((leads, leads)) @ x
    height = np.ptp(x, axis=1, keepdims=True)
    x = x + 0.01 * height * rng.standard_normal((leads, 1)) * _TIME
    if happens(rng, _NOISE):
        noise = np.cumsum(rng.standard_normal((leads, n + 40)), axis=1)
        width = rng.choice([1, 2, 8, 30])
        noise = (noise[:, width:] - noise[:, :-width])[:, :n] / width**0.5
        x = x + log_uniform(rng, 0.001, 0.012) * height * rng.lognormal(0, 0.6, (leads, 1)) * noise
    if happens(rng, _FIBRILLATORY_WAVES):
        waves = [coloured_noise(rng, n, RATE / SLOT_S, 3, 9) for _ in range(3)]
        size = log_uniform(rng, 0.003, 0.02) * height.mean()
        x = x + size * rng.standard_normal((leads, len(waves))) @ waves
    if happens(rng, _MAINS_HUM):
        hum = log_uniform(rng, 0.003, 0.04) * augment.hum(rng, n, RATE / SLOT_S)
        x = x + height * rng.standard_normal((leads, 1)) * hum
    if happens(rng, _NARROW_BAND):
        high_hz = log_uniform(rng, 35, 100)
        x = np.array([augment.band_limit(beat, RATE / SLOT_S, 0.01, high_hz) for beat in x])
    if happens(rng, _FEWER_LEADS):
        used[rng.permutation(leads)[rng.choice([2, 3, 6, 8, 8, 10]) :]] = False
    return beat._replace(samples=x * rng.choice([-1, 1], (leads, 1)), bounds=bounds, used=used)


def _of_one_lead(examples: wave_examples.Examples) -> Beats:
    of_strips = jax.jit(jax.vmap(partial(median_of_strip, params=MeasureParameters())))
    rows = []
    for start in range(0, len(examples.fold) - _AT_ONCE + 1, _AT_ONCE):
        batch = jax.tree.map(lambda x, start=start: x[start : start + _AT_ONCE], examples)
        anchors = np.pad(batch.anchors, ((0, 0), (0, 24)), constant_values=-1)
        tiles = Tile(
            *(np.pad(x, ((0, 0), (0, x.shape[1] * 24 // 40)), "edge") for x in batch.tiles)
        )
        medians = jax.device_get(of_strips(Tile(*(x[:, None] for x in tiles)), anchors))
        for k, samples in enumerate(np.asarray(jax.vmap(at_rate)(medians.samples))):
            r, points = batch.anchors[k][batch.anchors[k] >= 0], batch.points[k][:, _COLUMNS]
            if medians.beats[k] < 3 or (~np.isnan(points)).any(axis=1).sum() < len(r) / 2:
                continue
            bounds = _usual(points)
            # A P wave that keeps no place before the QRS is not in the median.
            onsets = points[np.isfinite(points[:, 0]), 0]
            if np.isfinite(bounds[0]) and np.median(np.abs(onsets - bounds[0])) > 0.12:
                bounds[:2] = np.nan
            rr = np.diff(r).mean() / wave_examples.PER_SLOT
            rows.append(
                Beats(samples, np.ones(1, bool), rr, bounds, np.full(2, np.nan), batch.fold[k])
            )
    return _stacked(rows)


def _stacked(rows: list[Beats]) -> Beats:
    stacked = (np.stack(x) for x in zip(*rows, strict=True))
    return Beats(*(x.astype(np.float32) if x.dtype.kind == "f" else x for x in stacked))


def make_examples(data: Path, seed: int, count: int) -> Examples:
    rng, rows = np.random.default_rng(seed), []
    sources = {name: _recorded(data / name) for name in ("ludb", "chapman")}
    sources["synthetic"] = [_synthetic(rng) for _ in range(min(count, _SYNTHETIC_HEARTS))]
    for _ in range(count):
        beats = sources[one_of(rng, _SOURCES)]
        rows.append(_stacked([_changed(rng, _warped(rng, beats[rng.integers(len(beats))]))]))
    together = Beats(*map(np.concatenate, zip(*rows, strict=True)))
    return Examples(together, _of_one_lead(wave_examples.make_examples(data, seed, count // 2)))
