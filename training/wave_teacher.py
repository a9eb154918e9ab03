"""The teacher of the wave segmenter: a larger network, which learns from the labels."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecg.methods.common.layers import Weights, convolve, dense, relu
from jaxecg.methods.waves import segmenter
from jaxecg.methods.waves.segmenter import FRAMES, NO_SCORE, POINTS, SCORES, STRIDE
from jaxecg.slots import SLOT_S
from training.optimise import fit, random_layers, shuffled
from training.wave_examples import MOST_BEATS, PER_SLOT, Examples
from training.wave_leads import ABSENT, PRESENT

STEPS, FINISHING_STEPS = 32_000, 11_000
_ROWS = 16
_FINE, _COARSE = 40, 48
_FINE_DILATIONS, _COARSE_DILATIONS = (1, 2, 1), (1, 2, 4, 8)
#: How far a label is taken to be from the truth, for P, QRS and T.
_BLUR_S = (0.007, 0.004, 0.01)


def network(
    weights: Weights, inputs: Float[Array, "frames inputs"]
) -> Float[Array, "scores points"]:
    """As `segmenter.network`, but with full convolutions."""
    recorded = inputs[:, -1:]
    fine = convolve(weights, "stem", inputs, 1) * recorded
    fine += relu(convolve(weights, "fine0", fine, _FINE_DILATIONS[0])) * recorded
    coarse = dense(weights, "down", fine.reshape(len(fine) // STRIDE, -1)) * recorded[::STRIDE]
    for number, dilation in enumerate(_COARSE_DILATIONS):
        coarse += relu(convolve(weights, f"coarse{number}", coarse, dilation)) * recorded[::STRIDE]
    fine += dense(weights, "up", coarse).reshape(fine.shape) * recorded
    for number, dilation in enumerate(_FINE_DILATIONS[1:], 1):
        fine += relu(convolve(weights, f"fine{number}", fine, dilation)) * recorded
    scores = jnp.where(recorded > 0, dense(weights, "head", fine), NO_SCORE)
    return scores.reshape(-1, len(POINTS))


def loss(weights: Weights, batch: Examples) -> jax.Array:
    # The tiles' empty margins keep them apart, and one long tile trains a third faster.
    inputs = jax.vmap(segmenter.network_inputs)(batch.tiles, batch.anchors)
    every = network(weights, inputs.reshape(-1, segmenter.INPUTS))
    every = every.reshape(_ROWS, -1, len(POINTS))
    scored = jax.vmap(segmenter.scored_tile, (0, 0, None))(every, batch.anchors, PER_SLOT)
    tile = np.repeat(np.arange(_ROWS, dtype=np.int32), MOST_BEATS)
    wanted = jnp.split(batch.points.reshape(-1, len(POINTS), 1), [3, 5], axis=1)
    total = 0.0
    waves = segmenter.windows(scored, tile, batch.slot.reshape(-1))
    for (scores, time), want, blur in zip(waves, wanted, _BLUR_S, strict=True):
        distance = jnp.nan_to_num(time - want, nan=9, posinf=9, neginf=9) * (SLOT_S / blur)
        target = jnp.exp(-(distance**2) / 2) * (scores > -29)
        placed, absent = target.sum(axis=2) > 0.5, want[..., 0] == ABSENT
        target /= target.sum(axis=2, keepdims=True) + 1e-9
        presence = jax.nn.logsumexp(scores, axis=2)
        where = presence - (target * scores).sum(axis=2)
        # Cross-entropy is content with a near miss and a far one alike; the mean's error is not.
        error = (jax.nn.softmax(scores, axis=2) * distance).sum(axis=2)
        where += 0.25 * jnp.sqrt(1 + error**2)
        total += (placed * where).sum()
        total += ((placed | (want[..., 0] == PRESENT)) * 2 * jax.nn.softplus(-presence)).sum()
        total += (absent * 2 * jax.nn.softplus(presence)).sum()
    return total / (_ROWS * MOST_BEATS * 4)


def _batches(
    rng: np.random.Generator, examples: Examples, held_out: int | None
) -> Iterator[Examples]:
    return shuffled(rng, examples, _ROWS, np.flatnonzero(examples.fold != held_out))


def finish(weights: Weights, examples: Examples, held_out: int | None, seed: int) -> Weights:
    """A gentle run after `train`, on examples with many ectopic beats."""
    batches = _batches(np.random.default_rng(seed), examples, held_out)
    return fit(loss, weights, batches, FINISHING_STEPS, 0.002, 0.03, muon=True)


def train(examples: Examples, held_out: int | None, seed: int) -> Weights:
    rng = np.random.default_rng(seed)
    sizes = {
        "stem": (3 * segmenter.INPUTS, _FINE),
        "down": (STRIDE * _FINE, _COARSE),
        "up": (_COARSE, STRIDE * _FINE),
        "head": (_FINE, SCORES // FRAMES * len(POINTS)),
    }
    sizes |= {f"fine{k}": (3 * _FINE, _FINE) for k in range(len(_FINE_DILATIONS))}
    sizes |= {f"coarse{k}": (3 * _COARSE, _COARSE) for k in range(len(_COARSE_DILATIONS))}
    start = {name: 0.6 * value for name, value in random_layers(rng, sizes).items()}
    return fit(loss, start, _batches(rng, examples, held_out), STEPS, 0.01, 0.03, muon=True)
