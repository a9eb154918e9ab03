"""Fitting the beat classifier."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxecg.methods.common.layers import Weights
from jaxecg.methods.labels.classes import CLASSES, N
from jaxecg.methods.labels.classifier import RHYTHM_DILATIONS, opinion
from jaxecg.methods.labels.shapes import QRS, SHAPE
from training.label_examples import Beats, Curriculum, Examples
from training.optimise import fit, random_layers

STEPS = 12_000
_FIRST, _SECOND, _RHYTHM, _LAST = 32, 48, 32, 32
#: The weights in the loss of the first look and of fibrillation, beside the classes.
_FIRST_LOOK_WEIGHT, _FIBRILLATION_WEIGHT = 0.3, 0.7


def _loss_sum(weights: Weights, beats: Beats) -> jax.Array:
    present = beats.present.astype(jnp.float32)
    found = jax.vmap(partial(opinion, weights))(beats.shapes, beats.rr_s, present)

    def surprise(logits: jax.Array) -> jax.Array:
        return -jax.nn.logsumexp(
            jnp.where(beats.allowed, jax.nn.log_softmax(logits), -1e4), axis=-1
        )

    wanted = jnp.nan_to_num(beats.fibrillation)
    rhythm = optax.sigmoid_binary_cross_entropy(found.fibrillation, wanted)
    total = surprise(found.classes) + _FIRST_LOOK_WEIGHT * surprise(found.first_look)
    total += _FIBRILLATION_WEIGHT * jnp.isfinite(beats.fibrillation) * rhythm
    return (present * total).sum()


def loss(weights: Weights, batch: list[Beats]) -> jax.Array:
    return sum(_loss_sum(weights, own) for own in batch) / sum(own.present.size for own in batch)


def _windows(
    rng: np.random.Generator, examples: Examples, held_out: int | None, rows: int, size: int
) -> Iterator[Beats]:
    """Endless batches of windows, each cut from one lesson. Some are not full."""
    kept = np.flatnonzero((examples.fold != held_out) & (examples.counts > 3))
    starts, place = np.cumsum(examples.counts) - examples.counts, np.arange(size)
    while True:
        lesson = kept[rng.integers(len(kept), size=rows)]
        length = np.minimum(examples.counts[lesson], rng.integers(size // 2, 2 * size, rows))
        length = np.minimum(length, size)
        first = starts[lesson] + rng.integers(examples.counts[lesson] - length + 1)
        beats = Beats(*(x.take(first[:, None] + place, 0, mode="clip") for x in examples.beats))
        inside = place < length[:, None]
        rr_s = np.where(inside & (place > 0), beats.rr_s, np.float32(np.nan))
        beats = beats._replace(rr_s=rr_s, present=beats.present & inside)
        yield beats._replace(shapes=_as_another_patient(rng, beats))


def _as_another_patient(rng: np.random.Generator, beats: Beats) -> np.ndarray:
    """There are few patients, and the network must not know them by their complexes.

    In each window P, the QRS and T each have a gain, all complexes take on some of another
    window's, and they may be pulled towards the normal one, as in a lead that hardly tells them.
    """
    shapes, rows = beats.shapes.astype(np.float32), len(beats.shapes)
    normal = (beats.allowed[..., N] & beats.present).astype(np.float32)[:, None]
    usual = normal @ shapes / np.maximum(normal.sum(axis=2, keepdims=True), 1)
    in_complex = np.arange(SHAPE) >= QRS.start

    def sometimes(low: float, high: float) -> np.ndarray:
        drawn = rng.uniform(low, high, (rows, 1, 1)) * (rng.random((rows, 1, 1)) < 0.4)
        return (drawn * in_complex).astype(np.float32)

    shapes += sometimes(0, 0.5) * (usual - shapes) + sometimes(-0.5, 0.5) * np.roll(usual, 1, 0)
    # Many leads hardly show P, and then the rhythm has to tell.
    faded = rng.uniform(0.5, 1, (rows, 1, 1)) * (rng.random((rows, 1, 1)) < 0.25)
    shapes -= (faded * ~in_complex * usual).astype(np.float32)
    by_wave = rng.normal(0, 0.25, (rows, 1, 3))[
        ..., np.digitize(range(SHAPE), (QRS.start, QRS.stop))
    ]
    return shapes * np.exp(by_wave, dtype=np.float32)


def _joined(*parts: Iterator[Beats]) -> Iterator[Beats]:
    return (jax.tree.map(lambda *x: np.concatenate(x), *own) for own in zip(*parts, strict=True))


def train(examples: Curriculum, held_out: int | None, seed: int, steps: int = STEPS) -> Weights:
    rng = np.random.default_rng(seed)
    sizes = {
        "first": (SHAPE + 32, _FIRST),
        "usual": (SHAPE, _FIRST),
        "first_neighbours": (_FIRST, 3 * _FIRST),
        "first_look": (_FIRST, len(CLASSES)),
        "second": (_FIRST + SHAPE + 24, _SECOND),
        "window": (_FIRST + SHAPE, _SECOND),
        "cluster": (_FIRST + 2, _SECOND),
        "down": (_SECOND, _RHYTHM),
        **{f"rhythm{k}": (3 * _RHYTHM, _RHYTHM) for k in RHYTHM_DILATIONS},
        "up": (_RHYTHM, _LAST),
        "last": (_SECOND, 3 * _LAST),
        "head": (_LAST, len(CLASSES) + 1),
    }
    start = {name: 0.7 * value for name, value in random_layers(rng, sizes).items()}
    for name in ("first_neighbours", "last"):
        # Their three taps are added up.
        start[f"{name}.w"] /= np.float32(3**0.5)
        start[f"{name}.b"] = start[f"{name}.b"][::3]

    def windows(size: int, **rows: int) -> Iterator[Beats]:
        return _joined(
            *(_windows(rng, getattr(examples, k), held_out, n, size) for k, n in rows.items())
        )

    kinds = (
        windows(160, recorded=12, rearranged=6),
        windows(48, recorded=6, rearranged=2, strips=16),
        windows(16, recorded=16, rearranged=8, strips=24),
    )
    return fit(loss, start, map(list, zip(*kinds, strict=True)), steps, 0.012, 0.1, muon=True)
