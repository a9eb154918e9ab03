"""Augmented excerpts with known beats, turned into tiles and targets.

- Real: every lead of mitdb, svdb, cudb, qtdb and LUDB, and mixtures of leads.
- Model-labelled: the leads of chapman and the strips of cinc2017, where four of the published
  methods find the same beats. In chapman, each method uses all twelve leads.
- Synthetic: 5% ECG; tachycardia and ventricular rhythms, made by repeating one real complex.
- Without beats: 10% without a heart, such as electrode motion and pulse waves; broad noise; 4% with
  an arrest: vfdb's asystole and fibrillation, synthetic fibrillation, and real or synthetic P waves
  alone; cudb's ventricular flutter and fibrillation.
- Varied in: speed, up to that of a mouse; rhythm, from 24 to 255 a minute; width and size of the
  waves, down to a flat T; pacing, pauses, bandwidth, gain, clipping and gaps.
- Added noise: nstdb's three kinds, hum, tremor, electrode pops, jolts, tugs and coloured noise.

Without a unit, P waves alone look much like blunt complexes with a flat T. So there are many
examples of the second kind, and those of the first count less.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from jaxecg.methods.common.tile import Tile, close_gaps
from jaxecg.methods.fusion.candidates import find_candidates
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import MARGIN, SLOT_S
from training.arrest_excerpts import (
    arrest_episodes,
    flutter_episodes,
    recorded_arrest,
    synthetic_fibrillation,
    ventricular_standstill,
)
from training.augment import (
    Samples,
    electrode_motion,
    excerpt_of,
    flatten_t_waves,
    happens,
    log_uniform,
    one_of,
    pacing_spikes,
    power_law_noise,
)
from training.beat_changes import change_heart, change_recording, with_tall_t_waves
from training.beat_excerpts import (
    FS,
    PER_SLOT,
    Excerpt,
    normalised,
    real_excerpt,
    repeated_complex,
    synthetic_excerpt,
)
from training.beat_targets import Targets, targets_of
from training.corpus import Recording, load, recorded_noise, scored_noise
from training.fast_hearts import played_faster, sustained_tachycardia
from training.model_labels import model_labelled
from training.no_heart import excerpt_without_a_heart

#: The probability of each source. Records of 10 s fill only the short tiles.
_LONG_SOURCES = {
    "mitdb": 0.35, "qtdb": 0.14, "svdb": 0.18, "cudb": 0.07, "cinc2017": 0.06, "synthetic": 0.05,
    "no heart": 0.11, "arrest": 0.04,
}  # fmt: skip
_SHORT_SOURCES = {
    "mitdb": 0.12, "qtdb": 0.05, "svdb": 0.05, "cudb": 0.02, "cinc2017": 0.05, "ludb": 0.21,
    "chapman": 0.24, "tachycardia": 0.07, "synthetic": 0.05, "no heart": 0.1, "arrest": 0.04,
}  # fmt: skip
_ARRESTS = {"vfdb": 0.3, "synthetic fibrillation": 0.2, "standstill": 0.5}
_FLATTENED_SOURCES = {"mitdb": 0.25, "qtdb": 0.15, "svdb": 0.15, "ludb": 0.2, "chapman": 0.25}
_RIVALLED_SOURCES = {"mitdb": 0.35, "qtdb": 0.15, "svdb": 0.15, "synthetic": 0.35}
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
#: The probability that there is a heart under electrode motion, and under broad noise.
_HEART_UNDER_MOTION, _HEART_UNDER_BROAD_NOISE = 0.5, 0.3
#: The probability that wide beats have pacing spikes.
_PACED_WIDE_BEATS = 0.3
#: The probability that a QRS competes with a spike; and how fast a heart with a tall T is played.
_RIVAL_IS_A_SPIKE, _TALL_T_SPEEDS = 0.5, (1.4, 3.2)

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


def _unchanged_heart(rng: Generator, data: Path, source: str, n: int) -> Excerpt:
    if source == "synthetic":
        return normalised(synthetic_excerpt(rng, n))
    return normalised(real_excerpt(rng, _any_record(rng, data / source), n))


def _heart(rng: Generator, data: Path, source: str, size: str, n: int) -> Excerpt | None:
    if source == "tachycardia":
        record = _any_record(rng, data / rng.choice(["mitdb", "svdb"]))
        return normalised(sustained_tachycardia(rng, record, n))
    speed = 1 if size == "adult" else log_uniform(rng, *_SPEEDS[size])
    excerpt = _unchanged_heart(rng, data, source, int(n * speed))
    if size != "rodent" and happens(rng, _CHANGED_HEART / speed):
        excerpt = change_heart(rng, excerpt)
    if size == "infant" and len(excerpt.beats) > 2 and happens(rng, _TALL_T_IN_INFANTS):
        excerpt = with_tall_t_waves(rng, excerpt)
    return excerpt if size == "adult" else played_faster(excerpt, speed)


def _arrest(rng: Generator, data: Path, n: int) -> Excerpt:
    kind = one_of(rng, _ARRESTS)
    if kind == "vfdb":
        return recorded_arrest(rng, arrest_episodes(data / kind), n)
    if kind == "standstill":
        record = _any_record(rng, data / rng.choice(["mitdb", "qtdb", "svdb"]))
        return ventricular_standstill(rng, record, n)
    return synthetic_fibrillation(rng, n)


def any_excerpt(rng: Generator, data: Path, slots: int) -> Excerpt:
    n, is_short = (slots - 2 * MARGIN) * PER_SLOT, slots * SLOT_S < _SHORT_S
    if is_short and happens(rng, _PARTLY_FILLED):
        n = int(rng.uniform(1.5 * FS, n))
    source = one_of(rng, _SHORT_SOURCES if is_short else _LONG_SOURCES)
    noise = recorded_noise(data)
    if source == "no heart":
        return excerpt_without_a_heart(rng, noise, n)
    if source == "arrest":
        return _arrest(rng, data, n)
    excerpt = None
    while excerpt is None:
        size = one_of(rng, _SHORT_HEARTS if is_short else _LONG_HEARTS)
        excerpt = _heart(rng, data, source, size, n)
    return change_recording(rng, excerpt, noise) if happens(rng, _CHANGED_RECORDING) else excerpt


def _in_noise(rng: Generator, data: Path, noise: Samples, heart_share: float) -> Excerpt:
    if not happens(rng, heart_share):
        return Excerpt(noise, np.empty(0), np.ones(len(noise), bool), timing_weight=0)
    record = _any_record(rng, data / rng.choice(["mitdb", "svdb", "qtdb"]))
    heart = normalised(real_excerpt(rng, record, len(noise)))
    return replace(heart, signal=heart.signal + rng.uniform(0.1, 1) * noise[: len(heart.signal)])


def excerpt_in_scored_noise(rng: Generator, data: Path, slots: int) -> Excerpt:
    """An excerpt in the channel of real electrode motion that is more like a heart."""
    motion = excerpt_of(rng, [scored_noise(data)], (slots - 2 * MARGIN) * PER_SLOT, FS)
    return _in_noise(rng, data, motion, _HEART_UNDER_MOTION)


def excerpt_in_motion(rng: Generator, data: Path, slots: int) -> Excerpt:
    """An excerpt in the other channel of electrode motion, and with synthetic jolts."""
    motion = electrode_motion(rng, recorded_noise(data), (slots - 2 * MARGIN) * PER_SLOT, FS)
    return _in_noise(rng, data, motion, _HEART_UNDER_MOTION)


def excerpt_in_broad_noise(rng: Generator, data: Path, slots: int) -> Excerpt:
    """An excerpt in broad-band noise.

    A narrow network that is unsure of such noise would send all of it to the wide one.
    """
    noise = 0.3 * power_law_noise(rng, (slots - 2 * MARGIN) * PER_SLOT)
    return _in_noise(rng, data, noise, _HEART_UNDER_BROAD_NOISE)


def excerpt_of_fibrillation(rng: Generator, data: Path, slots: int) -> Excerpt:
    """Ventricular fibrillation from cudb, since vfdb has it in too few patients."""
    return recorded_arrest(rng, flutter_episodes(data / "cudb"), (slots - 2 * MARGIN) * PER_SLOT)


def excerpt_of_wide_beats(rng: Generator, data: Path, slots: int) -> Excerpt:
    """A ventricular rhythm with faint or tall T waves, which must not pass for an arrest."""
    record = _any_record(rng, data / rng.choice(["mitdb", "svdb"]))
    rate_bpm, stretch = rng.uniform(35, 185), log_uniform(rng, 0.9, 1.9)
    n, t_gain = (slots - 2 * MARGIN) * PER_SLOT, rng.uniform(0, 1.2) + (rate_bpm > 110)
    excerpt = normalised(repeated_complex(rng, record, n, rate_bpm, stretch, t_gain))
    if happens(rng, _PACED_WIDE_BEATS):
        spikes = pacing_spikes(rng, n, FS, excerpt.beats - rng.uniform(0.04, 0.14))
        excerpt = replace(excerpt, signal=excerpt.signal + rng.uniform(0.05, 0.5) * spikes)
    noise = log_uniform(rng, 0.003, 0.08) * rng.standard_normal(n)
    return replace(excerpt, signal=excerpt.signal + noise)


def excerpt_with_spikes_or_tall_t(rng: Generator, data: Path, slots: int) -> Excerpt:
    """An excerpt with something larger beside each QRS: a pacing spike, or an infant's T wave."""
    n, source = (slots - 2 * MARGIN) * PER_SLOT, one_of(rng, _RIVALLED_SOURCES)
    speed = 1 if happens(rng, _RIVAL_IS_A_SPIKE) else log_uniform(rng, *_TALL_T_SPEEDS)
    excerpt = _unchanged_heart(rng, data, source, int(n * speed))
    if speed == 1:
        spikes = pacing_spikes(
            rng, len(excerpt.signal), FS, excerpt.beats - rng.uniform(0.03, 0.26)
        )
        return replace(excerpt, signal=excerpt.signal + spikes)
    faster = (
        played_faster(with_tall_t_waves(rng, excerpt), speed) if len(excerpt.beats) > 2 else None
    )
    return faster or excerpt_with_spikes_or_tall_t(rng, data, slots)


def excerpt_without_t_waves(rng: Generator, data: Path, slots: int) -> Excerpt:
    """A clean ECG with a blunt QRS and a flat T. Without these it would pass for P waves alone."""
    n, stretch = (slots - 2 * MARGIN) * PER_SLOT, log_uniform(rng, 1, 1.3)
    excerpt = None
    while excerpt is None or len(excerpt.beats) < 3:
        record = _any_record(rng, data / one_of(rng, _FLATTENED_SOURCES))
        excerpt = normalised(real_excerpt(rng, record, int(n / stretch)))
    x = flatten_t_waves(rng, excerpt.signal, FS, excerpt.beats)
    x = gaussian_filter1d(x, FS * log_uniform(rng, 0.002, 0.012))
    at = np.arange(0, len(x) - 1, 1 / stretch)
    x = np.interp(at, np.arange(len(x)), x)
    x += log_uniform(rng, 0.002, 0.03) * rng.standard_normal(len(x))
    known, beats = excerpt.known[at.astype(int)], excerpt.beats * stretch
    return replace(excerpt, signal=x, beats=beats, known=known, timing_weight=0)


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
        candidates = jax.device_get(front_end(jax.tree.map(lambda *x: np.stack(x), *tiles)))
        for row, (excerpt, tile) in enumerate(zip(excerpts, tiles, strict=True)):
            row_candidates = jax.tree.map(lambda x, row=row: x[row], candidates)
            rows.append(Examples(tile, targets_of(excerpt, row_candidates), np.array(excerpt.fold)))
    return jax.tree.map(lambda *x: np.stack(x), *rows)
