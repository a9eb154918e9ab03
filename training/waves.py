"""Fitting the wave segmenter to its teacher's distributions, at every beat of the examples.

The network of the waves is distilled. A larger teacher learns from the labels, and the installed
network learns the teacher's distributions at the beats of the same examples. Each fold has a
teacher of its own. Both end with a gentle run on examples with many ectopic beats, in which the
student also learns to place a point alike whatever the polarity and the first sample.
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
from jaxecg.methods.waves.segmenter import FRAMES, INPUTS, NO_SCORE, POINTS, SCORES, STRIDE
from jaxecg.slots import NO_BEAT, SLOT_S
from training import wave_teacher
from training.optimise import fast_jit, fit, joined, random_layers, random_separable, shuffled
from training.wave_examples import PER_SLOT, Examples

STEPS, FINISHING_STEPS = 32_000, 8_000
_ROWS = 16
_FINE, _COARSE = 32, 48
#: The beats of an example that are taught. Most have no more.
_BEATS = 8
#: An error of a point's mean by this much counts as 1 in the loss, for P, QRS and T.
_ERROR_UNIT_S = (0.014, 0.008, 0.02)
#: The weight of a wave's presence against that of its place; at first, and in the finishing run.
_PRESENCE_WEIGHT, _FINISHING_PRESENCE_WEIGHT = 2, 12
#: The weight of a point's move between two views of an example, against that of its error.
_STEADINESS_WEIGHT = 2


class Lessons(NamedTuple):
    tiles: Tile
    anchors: Int[np.ndarray, "excerpts slots"]
    #: The slots that are taught. Those without a beat do not count.
    slot: Int[np.ndarray, "excerpts beats"]
    #: For each wave, the teacher's distribution of each point, and its log-odds that there is one.
    places: list[Float[np.ndarray, "excerpts beats points instants"]]
    presences: list[Float[np.ndarray, "excerpts beats points"]]


def delayed(
    tile: Tile, anchors: Int[Array, " slots"], samples: Int[Array, ""]
) -> tuple[Tile, Int[Array, " slots"]]:
    """An example and its beats, later by less than a slot. Its margin has room for that."""
    recorded = tile.recorded | (jnp.roll(tile.recorded, 1) & (samples > 0))
    slot = jnp.where(anchors >= 0, (anchors + samples) // PER_SLOT, len(anchors))
    later = jnp.full_like(anchors, NO_BEAT).at[slot].set(anchors + samples, mode="drop")
    return Tile(jnp.roll(tile.samples, samples), recorded), later


def _views(
    network: Callable[[Array], Array], batch: Lessons, delays: Int[Array, " views"]
) -> Iterator[list[tuple[Array, Array]]]:
    """`segmenter.windows` for each view, with the axes (excerpts, beats, points, instants).

    A view is delayed by so many scored instants, and the second is also inverted. Its scores are
    moved back, so a steady network gives the same for both.
    """
    tiles, rows = batch.tiles, len(batch.slot)
    tile = np.repeat(np.arange(rows, dtype=np.int32), _BEATS)
    for sign, delay in zip((1, -1), delays, strict=False):
        signed = tiles._replace(samples=sign * tiles.samples)
        view = jax.vmap(delayed, (0, 0, None))(signed, batch.anchors, delay * (PER_SLOT // SCORES))
        # The tiles' empty margins keep them apart, and one long tile trains a third faster.
        scores = network(jax.vmap(segmenter.network_inputs)(*view).reshape(-1, INPUTS))
        scores = jnp.roll(scores, -delay, axis=0).reshape(rows, -1, len(POINTS))
        scores = jnp.where(tiles.recorded.repeat(SCORES, axis=1)[..., None], scores, NO_SCORE)
        scored = jax.vmap(segmenter.scored_tile, (0, 0, None))(scores, batch.anchors, PER_SLOT)
        windows = segmenter.windows(scored, tile, batch.slot.reshape(-1))
        yield jax.tree.map(lambda x: x.reshape(rows, _BEATS, *x.shape[1:]), windows)


@fast_jit
def _with_answers(teacher: Weights, batch: Lessons, delays: Int[Array, " 2"]) -> Lessons:
    """The batch with the teacher's distributions, from the mean of its scores in two views.

    The teacher's errors depend on the polarity and on where its frames begin. With random delays,
    the student cannot learn them.
    """
    views = _views(partial(wave_teacher.network, teacher), batch, delays)
    scores = [(one + other) / 2 for (one, _), (other, _) in zip(*views, strict=True)]
    return batch._replace(
        places=[jax.nn.softmax(x).astype(jnp.float16) for x in scores],
        presences=[jax.nn.logsumexp(x, axis=3) for x in scores],
    )


def _size(error: Float[Array, "*n"]) -> Float[Array, "*n"]:
    """The absolute error, rounded off at zero."""
    return jnp.sqrt(0.05 + error**2) - 0.05**0.5


def loss(
    presence_weight: float, weights: Weights, batch_and_delays: tuple[Lessons, Int[Array, " views"]]
) -> jax.Array:
    batch, delays = batch_and_delays
    is_beat = (jnp.take_along_axis(batch.anchors, batch.slot, axis=1) >= 0)[..., None]
    views = _views(partial(segmenter.network, weights), batch, delays)
    windows, total = jax.tree.map(lambda *x: jnp.stack(x), *views), 0.0
    waves = zip(windows, batch.places, batch.presences, _ERROR_UNIT_S, strict=True)
    for (scores, time), place, wanted_presence, unit in waves:
        place, chance = place.astype(jnp.float32), jax.nn.sigmoid(wanted_presence)
        top = jax.lax.stop_gradient(scores.max(axis=-1))
        odds = jnp.exp(scores - top[..., None])
        presence = top + jnp.log(odds.sum(axis=-1))
        where = presence * place.sum(axis=-1) - (place * scores).sum(axis=-1)
        # Cross-entropy is content with a near miss and a far one alike; the mean's error is not.
        error = (odds * time).sum(axis=-1) / odds.sum(axis=-1) - (place * time).sum(axis=-1)
        error *= SLOT_S / unit
        where += _size(error)
        where += _STEADINESS_WEIGHT * _size(error - error.mean(axis=0))
        whether = jax.nn.softplus(presence) - chance * presence
        total += (is_beat * (chance * where + presence_weight * whether)).mean()
    return total


def _delays(rng: np.random.Generator) -> Int[np.ndarray, " 2"]:
    return rng.integers(SCORES, size=2, dtype=np.int32)


def _taught(
    rng: np.random.Generator, teacher: Weights, sets: Sequence[Examples], held_out: int | None
) -> Iterator[Lessons]:
    """The examples with the teacher's distributions, in chunks."""
    for examples in sets:
        rows = np.flatnonzero(examples.fold != held_out)
        for chunk in rows[len(rows) % _ROWS :].reshape(-1, _ROWS):
            tiles, anchors = jax.tree.map(lambda x, at=chunk: x[at], examples[:2])
            slot = np.argsort((anchors < 0) + rng.random(anchors.shape))[:, :_BEATS]
            batch = Lessons(tiles, anchors, slot.astype(np.int32), [], [])
            yield _with_answers(teacher, batch, _delays(rng))


def _batches(
    rng: np.random.Generator,
    teacher: Weights,
    sets: Sequence[Examples],
    held_out: int | None,
    views: int,
) -> Iterator[tuple[Lessons, Int[np.ndarray, " views"]]]:
    """Endless batches, each with the delays of its views. The first view is the example itself."""
    for batch in shuffled(rng, joined(_taught(rng, teacher, sets, held_out)), _ROWS):
        yield batch, np.int32([0, *_delays(rng)])[:views]


def finish(
    weights: Weights, teacher: Weights, examples: Examples, held_out: int | None, seed: int
) -> Weights:
    """A gentle run after `train`, on examples with many ectopic beats, which often have no P."""
    batches = _batches(np.random.default_rng(seed), teacher, [examples], held_out, views=2)
    strict = partial(loss, _FINISHING_PRESENCE_WEIGHT)
    return fit(strict, weights, batches, FINISHING_STEPS, 0.003, 0.01, muon=True)


def train(teacher: Weights, sets: Sequence[Examples], held_out: int | None, seed: int) -> Weights:
    rng = np.random.default_rng(seed)
    batches = _batches(rng, teacher, sets, held_out, views=1)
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
