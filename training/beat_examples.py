"""Augmented excerpts with known beats, turned into the scorer's inputs and targets."""

from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy.random import Generator

from jaxecg.methods.common.tile import Tile, close_gaps
from jaxecg.methods.fusion.candidates import DECIMATED_SLOT, Candidates, find_candidates
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import MARGIN, SLOT_S
from training.augment import happens, one_of
from training.beat_changes import change_heart, change_recording
from training.beat_excerpts import (
    FS,
    PER_SLOT,
    Excerpt,
    excerpt_without_a_heart,
    normalised,
    real_excerpt,
    synthetic_excerpt,
)
from training.corpus import load, recorded_noise

#: The probability of each source. LUDB's records of 10 s fill only the short tiles.
_LONG_SOURCES = {"mitdb": 0.5, "qtdb": 0.33, "synthetic": 0.09, "no heart": 0.08}
_SHORT_SOURCES = {"mitdb": 0.17, "qtdb": 0.1, "ludb": 0.55, "synthetic": 0.08, "no heart": 0.1}
#: A tile is short below this length.
_SHORT_S = 15
#: The probability that a short tile is only partly filled, with at least 1.5 s.
_PARTLY_FILLED = 0.3
#: The probabilities that the heart and the recording may be changed at all. Some excerpts stay as
#: they are, so that the networks' odds are right for ordinary recordings.
_CHANGED_HEART, _CHANGED_RECORDING = 0.6, 0.7

#: A candidate within this distance of a label can be its beat.
_MATCH_S = 0.13
#: Another candidate within this distance counts less, since scoring would accept it too.
_BESIDE_S, _BESIDE_WEIGHT = 0.15, 0.2
#: So does a complex that the record's end cuts in two, which may be found or not.
_CUT_S, _CUT_WEIGHT = 0.03, 0.3
_CHUNK = 64


class Targets(NamedTuple):
    """For each slot's candidate: what the networks should predict, and how much that counts."""

    is_beat: Float[np.ndarray, " slots"]
    #: In the loss on `is_beat`.
    weight: Float[np.ndarray, " slots"]
    #: From the candidate to R, in samples at 90 Hz.
    offset: Float[np.ndarray, " slots"]
    #: 1 if R points the same way as the candidate.
    polarity: Float[np.ndarray, " slots"]
    #: In the loss on `offset` and `polarity`.
    timing_weight: Float[np.ndarray, " slots"]


class Examples(NamedTuple):
    tiles: Tile
    targets: Targets
    fold: Int[np.ndarray, " excerpts"]


def _draw(rng: Generator, data: Path, slots: int) -> Excerpt:
    n, is_short = (slots - 2 * MARGIN) * PER_SLOT, slots * SLOT_S < _SHORT_S
    if is_short and happens(rng, _PARTLY_FILLED):
        n = int(rng.uniform(1.5 * FS, n))
    source = one_of(rng, _SHORT_SOURCES if is_short else _LONG_SOURCES)
    noise = recorded_noise(data)
    if source == "no heart":
        return excerpt_without_a_heart(rng, noise, n)
    if source == "synthetic":
        excerpt = synthetic_excerpt(rng, n)
    else:
        records = load(data / source)
        record = records[rng.integers(len(records))]
        while source != "ludb" and not record.has_labels("atr"):
            record = records[rng.integers(len(records))]
        excerpt = real_excerpt(rng, record, n)
    excerpt = normalised(excerpt)
    if happens(rng, _CHANGED_HEART):
        excerpt = change_heart(rng, excerpt)
    return change_recording(rng, excerpt, noise) if happens(rng, _CHANGED_RECORDING) else excerpt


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
    weight[(time < _CUT_S) | (time > n / FS - _CUT_S)] *= _CUT_WEIGHT
    if len(excerpt.beats):
        distance = np.where(found.eligible, np.abs(time - excerpt.beats[:, None]), np.inf)
        matched = distance.min(axis=1) <= _MATCH_S
        slot, beats = distance.argmin(axis=1)[matched], excerpt.beats[matched]
        # Labels sit on the spike of a paced beat, or on another lead's peak.
        largest = np.where(distance <= _MATCH_S, found.log_size, -np.inf).argmax(axis=1)[matched]
        slot, beats = np.concatenate([slot, largest]), np.tile(beats, 2)
        is_beat[slot] = 1
        weight[(distance.min(axis=0) < _BESIDE_S) & (is_beat == 0)] *= _BESIDE_WEIGHT
        offset[slot] = (beats - time[slot]) * DECIMATED_SLOT / SLOT_S
        around = (np.round(beats * FS).astype(int)[:, None] + [-8, 0, 8]).clip(0, n - 1)
        bulge = np.nan_to_num(excerpt.signal[around]) @ [-1, 2, -1]
        polarity[slot] = bulge * found.sign[slot] > 0
    columns = (is_beat, weight, offset, polarity, is_beat * weight * excerpt.timing_weight)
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
