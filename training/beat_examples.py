"""Augmented excerpts with known beats, turned into the scorer's inputs and targets."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int
from numpy.random import Generator

from jaxecg.methods.common.tile import Tile, close_gaps
from jaxecg.methods.fusion.candidates import find_candidates
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import MARGIN, SLOT_S
from training.augment import excerpt_of, happens, log_uniform, one_of
from training.beat_changes import change_heart, change_recording, with_tall_t_waves
from training.beat_excerpts import (
    FS,
    PER_SLOT,
    Excerpt,
    normalised,
    real_excerpt,
    synthetic_excerpt,
)
from training.beat_targets import Targets, targets_of
from training.corpus import Recording, load, recorded_noise, scored_noise
from training.fast_hearts import played_faster, sustained_tachycardia
from training.model_labels import model_labelled
from training.no_heart import excerpt_without_a_heart

#: The probability of each source. Records of 10 s fill only the short tiles.
_LONG_SOURCES = {
    "mitdb": 0.37, "qtdb": 0.16, "svdb": 0.19, "cudb": 0.06, "cinc2017": 0.06, "synthetic": 0.05,
    "no heart": 0.11,
}  # fmt: skip
_SHORT_SOURCES = {
    "mitdb": 0.12, "qtdb": 0.05, "svdb": 0.05, "cudb": 0.02, "cinc2017": 0.05, "ludb": 0.22,
    "chapman": 0.26, "tachycardia": 0.08, "synthetic": 0.05, "no heart": 0.1,
}  # fmt: skip
_MODEL_LABELLED = ("chapman", "cinc2017")
#: The probability of each size of heart in a long and in a short tile, and how much faster than
#: an adult's it is played.
_LONG_HEARTS = {"adult": 0.96, "infant": 0.04}
_SHORT_HEARTS = {"adult": 0.72, "infant": 0.25, "rodent": 0.03}
_SPEEDS = {"infant": (1.4, 4.6), "rodent": (4.5, 10)}
#: A tile is short below this length.
_SHORT_S = 15
#: The probability that a short tile is only partly filled, with at least 1.5 s.
_PARTLY_FILLED = 0.2
#: The probabilities that the heart and the recording may be changed at all. Some excerpts stay as
#: they are, so that the networks' odds are right for ordinary recordings.
_CHANGED_HEART, _CHANGED_RECORDING = 0.6, 0.7
#: The probability that an infant's T waves are made tall, apart from the other changes.
_TALL_T_IN_INFANTS = 0.2
#: The probability that there is a heart under the scored noise.
_HEART_UNDER_NOISE = 0.5

_CHUNK = 64


class Examples(NamedTuple):
    tiles: Tile
    targets: Targets
    fold: Int[np.ndarray, " excerpts"]


def _any_record(rng: Generator, folder: Path) -> Recording:
    records = model_labelled(folder) if folder.name in _MODEL_LABELLED else load(folder)
    while True:
        record = records[rng.integers(len(records))]
        if folder.name == "ludb" or record.has_labels("atr"):
            return record


def _heart(rng: Generator, data: Path, source: str, size: str, n: int) -> Excerpt | None:
    if source == "tachycardia":
        record = _any_record(rng, data / rng.choice(["mitdb", "svdb"]))
        return normalised(sustained_tachycardia(rng, record, n))
    speed = 1 if size == "adult" else log_uniform(rng, *_SPEEDS[size])
    if source == "synthetic":
        excerpt = synthetic_excerpt(rng, int(n * speed))
    else:
        excerpt = real_excerpt(rng, _any_record(rng, data / source), int(n * speed))
    excerpt = normalised(excerpt)
    if size != "rodent" and happens(rng, _CHANGED_HEART / speed):
        excerpt = change_heart(rng, excerpt)
    if size == "infant" and len(excerpt.beats) > 2 and happens(rng, _TALL_T_IN_INFANTS):
        excerpt = with_tall_t_waves(rng, excerpt)
    return excerpt if size == "adult" else played_faster(excerpt, speed)


def any_excerpt(rng: Generator, data: Path, slots: int) -> Excerpt:
    n, is_short = (slots - 2 * MARGIN) * PER_SLOT, slots * SLOT_S < _SHORT_S
    if is_short and happens(rng, _PARTLY_FILLED):
        n = int(rng.uniform(1.5 * FS, n))
    source = one_of(rng, _SHORT_SOURCES if is_short else _LONG_SOURCES)
    noise = recorded_noise(data)
    if source == "no heart":
        return excerpt_without_a_heart(rng, noise, n)
    excerpt = None
    while excerpt is None:
        size = one_of(rng, _SHORT_HEARTS if is_short else _LONG_HEARTS)
        excerpt = _heart(rng, data, source, size, n)
    return change_recording(rng, excerpt, noise) if happens(rng, _CHANGED_RECORDING) else excerpt


def excerpt_in_scored_noise(rng: Generator, data: Path, slots: int) -> Excerpt:
    """Of the two channels of real electrode motion, this is the one more like a heart."""
    n = (slots - 2 * MARGIN) * PER_SLOT
    motion = excerpt_of(rng, [scored_noise(data)], n, FS)
    if not happens(rng, _HEART_UNDER_NOISE):
        return Excerpt(motion, np.empty(0), np.ones(n, bool), timing_weight=0)
    record = _any_record(rng, data / rng.choice(["mitdb", "svdb", "qtdb"]))
    heart = normalised(real_excerpt(rng, record, n))
    return replace(heart, signal=heart.signal + rng.uniform(0.1, 1) * motion[: len(heart.signal)])


def _as_tile(excerpt: Excerpt, slots: int) -> Tile:
    before, n = MARGIN * PER_SLOT, len(excerpt.signal)
    samples = np.pad(excerpt.signal, (before, slots * PER_SLOT - n - before), mode="edge")
    recorded = (np.arange(slots) >= MARGIN) & (np.arange(slots) * PER_SLOT < before + n)
    return Tile(samples.astype(np.float32), recorded)


def make_examples(
    data: Path,
    seed: int,
    count: int,
    slots: int,
    draw: Callable[[Generator, Path, int], Excerpt] = any_excerpt,
) -> Examples:
    rng = np.random.default_rng([seed, slots])
    front_end = jax.jit(jax.vmap(lambda tile: find_candidates(tile, FusionParameters())))
    close = jax.jit(close_gaps)
    rows = []
    for _ in range(count // _CHUNK):
        excerpts = [draw(rng, data, slots) for _ in range(_CHUNK)]
        tiles = [_as_tile(excerpt, slots) for excerpt in excerpts]
        tiles = [jax.device_get(close(t)[0]) if np.isnan(t.samples).any() else t for t in tiles]
        found = jax.device_get(front_end(jax.tree.map(lambda *x: np.stack(x), *tiles)))
        for row, (excerpt, tile) in enumerate(zip(excerpts, tiles, strict=True)):
            own = jax.tree.map(lambda x, row=row: x[row], found)
            rows.append(Examples(tile, targets_of(excerpt, own), np.array(excerpt.fold)))
    return jax.tree.map(lambda *x: np.stack(x), *rows)
