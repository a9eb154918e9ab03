"""Fitting the wave segmenter to its teacher's distributions, at every beat of the examples.

The network of the waves is distilled. A larger teacher learns from the labels, and the installed
network learns the teacher's distributions at the beats of the same examples. Each fold has a
teacher of its own. Both end with a gentle run on examples with many ectopic beats.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.waves import segmenter
from jaxecg.methods.waves.segmenter import FRAMES, INPUTS, POINTS, SCORES, STRIDE
from jaxecg.slots import SLOT_S
from training import wave_teacher
from training.optimise import fast_jit, fit, joined, random_layers, random_separable, shuffled
from training.wave_examples import PER_SLOT, Examples

STEPS, FINISHING_STEPS = 24_000, 12_000
_ROWS = 16
_FINE, _COARSE = 32, 48
#: The beats of an example that are taught. Most have no more.
_BEATS = 8
#: An error of a point's mean by this much counts as 1 in the loss, for P, QRS and T.
_ERROR_UNIT_S = (0.014, 0.008, 0.02)
#: The weight of a wave's presence against that of its place; at first, and in the finishing run.
_PRESENCE_WEIGHT, _FINISHING_PRESENCE_WEIGHT = 2, 12


class Lessons(NamedTuple):
    inputs: Float[np.ndarray, "excerpts frames inputs"]
    anchors: Int[np.ndarray, "excerpts slots"]
    #: The slots that are taught. Those without a beat do not count.
    slot: Int[np.ndarray, "excerpts beats"]
    #: For each wave, the teacher's distribution of each point, and its log-odds that there is one.
    places: list[Float[np.ndarray, "excerpts beats points instants"]]
    presences: list[Float[np.ndarray, "excerpts beats points"]]


def _windows(
    network: Callable[[Weights, Array], Array], weights: Weights, batch: Lessons
) -> list[tuple[Array, Array]]:
    """`segmenter.windows`, with the axes (excerpts, beats, points, instants)."""
    rows = len(batch.slot)
    # The tiles' empty margins keep them apart, and one long tile trains a third faster.
    scores = network(weights, batch.inputs.reshape(-1, INPUTS).astype(jnp.float32))
    scores = scores.reshape(rows, -1, len(POINTS))
    scored = jax.vmap(segmenter.scored_tile, (0, 0, None))(scores, batch.anchors, PER_SLOT)
    tile = np.repeat(np.arange(rows, dtype=np.int32), _BEATS)
    windows = segmenter.windows(scored, tile, batch.slot.reshape(-1))
    return jax.tree.map(lambda x: x.reshape(rows, _BEATS, *x.shape[1:]), windows)


@fast_jit
def _lessons(teacher: Weights, tiles: Tile, anchors: Array, slot: Array) -> Lessons:
    batch = Lessons(jax.vmap(segmenter.network_inputs)(tiles, anchors), anchors, slot, [], [])
    scores = [wave_scores for wave_scores, _ in _windows(wave_teacher.network, teacher, batch)]
    return batch._replace(
        inputs=batch.inputs.astype(jnp.float16),
        places=[jax.nn.softmax(x).astype(jnp.float16) for x in scores],
        presences=[jax.nn.logsumexp(x, axis=3) for x in scores],
    )


def loss(presence_weight: float, weights: Weights, batch: Lessons) -> jax.Array:
    is_beat = (jnp.take_along_axis(batch.anchors, batch.slot, axis=1) >= 0)[..., None]
    windows, total = _windows(segmenter.network, weights, batch), 0.0
    waves = zip(windows, batch.places, batch.presences, _ERROR_UNIT_S, strict=True)
    for (scores, time), place, wanted_presence, unit in waves:
        place, chance = place.astype(jnp.float32), jax.nn.sigmoid(wanted_presence)
        top = jax.lax.stop_gradient(scores.max(axis=3))
        odds = jnp.exp(scores - top[..., None])
        presence = top + jnp.log(odds.sum(axis=3))
        where = presence * place.sum(axis=3) - (place * scores).sum(axis=3)
        # Cross-entropy is content with a near miss and a far one alike; the mean's error is not.
        error = (odds * time).sum(axis=3) / odds.sum(axis=3) - (place * time).sum(axis=3)
        where += jnp.sqrt(0.05 + (error * (SLOT_S / unit)) ** 2)
        whether = jax.nn.softplus(presence) - chance * presence
        total += (is_beat * (chance * where + presence_weight * whether)).mean()
    return total


def _taught(
    rng: np.random.Generator, teacher: Weights, sets: Sequence[Examples], held_out: int | None
) -> Iterator[Lessons]:
    """The examples with the teacher's distributions, in chunks."""
    for examples in sets:
        rows = np.flatnonzero(examples.fold != held_out)
        for chunk in rows[len(rows) % _ROWS :].reshape(-1, _ROWS):
            tiles, anchors = jax.tree.map(lambda x, at=chunk: x[at], examples[:2])
            slot = np.argsort((anchors < 0) + rng.random(anchors.shape))[:, :_BEATS]
            yield _lessons(teacher, tiles, anchors, slot.astype(np.int32))


def _batches(
    rng: np.random.Generator, teacher: Weights, sets: Sequence[Examples], held_out: int | None
) -> Iterator[Lessons]:
    return shuffled(rng, joined(_taught(rng, teacher, sets, held_out)), _ROWS)


def finish(
    weights: Weights, teacher: Weights, examples: Examples, held_out: int | None, seed: int
) -> Weights:
    """A gentle run after `train`, on examples with many ectopic beats, which often have no P."""
    batches = _batches(np.random.default_rng(seed), teacher, [examples], held_out)
    strict = partial(loss, _FINISHING_PRESENCE_WEIGHT)
    return fit(strict, weights, batches, FINISHING_STEPS, 0.003, 0.01, muon=True)


def train(teacher: Weights, sets: Sequence[Examples], held_out: int | None, seed: int) -> Weights:
    rng = np.random.default_rng(seed)
    batches = _batches(rng, teacher, sets, held_out)
    sizes = {
        "stem": (INPUTS, _FINE),
        "down": (STRIDE * _FINE, _COARSE),
        "up": (_COARSE, STRIDE * _FINE),
        "head": (_FINE, SCORES // FRAMES * len(POINTS)),
    }
    start = {name: 0.6 * value for name, value in random_layers(rng, sizes).items()}
    start |= random_separable(rng, "early", _FINE, segmenter.EARLY_DILATIONS)
    start |= random_separable(rng, "coarse", _COARSE, segmenter.COARSE_DILATIONS)
    start |= random_separable(rng, "late", _FINE, segmenter.LATE_DILATIONS)
    return fit(partial(loss, _PRESENCE_WEIGHT), start, batches, STEPS, 0.012, 0.01, muon=True)
