"""Fitting the two learned stages of `fusion`, one after the other."""

from collections.abc import Iterator, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.marks import EMPTY_LOGIT
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.fusion.candidates import find_candidates
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.methods.fusion.review import review_features, review_network, scored_tile
from jaxecg.methods.fusion.scorer import (
    LOGIT,
    OFFSET,
    POLARITY,
    is_doubtful,
    near_likely_beat,
    score,
)
from training.beat_examples import Examples, Targets
from training.optimise import fit, random_layers, shuffled

SCORER_STEPS, REVIEW_STEPS = 50_000, 70_000
_PARAMS = FusionParameters()
_CHUNK = 64
#: The weight of R's place and polarity in the loss, against that of detection.
_TIMING_SHARE = 0.2
_front_end = jax.jit(jax.vmap(lambda tile: find_candidates(tile, _PARAMS)))


def _loss(prediction: Float[Array, "n 3"], want: Targets) -> jax.Array:
    entropy = optax.sigmoid_binary_cross_entropy
    # The logarithm lets go of labels that lie on another peak of the complex.
    timing = jnp.log1p((2 * (prediction[:, OFFSET] - want.offset)) ** 2)
    timing += entropy(prediction[:, POLARITY], want.polarity)
    detection = entropy(prediction[:, LOGIT], want.is_beat)
    return 5 * (want.weight * detection + _TIMING_SHARE * want.timing_weight * timing).mean()


def _chunks(sets: Sequence[Examples], held_out: int | None) -> Iterator[tuple[Tile, Targets]]:
    for examples in sets:
        rows = np.flatnonzero(examples.fold != held_out)
        for chunk in rows[: len(rows) // _CHUNK * _CHUNK].reshape(-1, _CHUNK):
            yield jax.tree.map(lambda x, rows=chunk: x[rows], (examples.tiles, examples.targets))


def _joined(parts: list) -> tuple:
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)


def fit_scorer(sets: Sequence[Examples], held_out: int | None, rng: np.random.Generator) -> Weights:
    parts = []
    for tiles, targets in _chunks(sets, held_out):
        found, keep = jax.device_get(_front_end(tiles)), targets.weight > 0
        inputs = (found.window, found.window_scale, found.features, targets)
        parts.append(jax.tree.map(lambda x, keep=keep: x[keep], inputs))

    def loss(weights: Weights, batch: tuple) -> jax.Array:
        *inputs, want = batch
        return _loss(score(weights, *inputs).T, want)

    sizes = {"shape": (24, 32), "context": (16, 32), "hidden": (32, 16), "verdict": (16, 3)}
    start = random_layers(rng, sizes)
    del start["shape.b"]
    return fit(loss, start, shuffled(rng, _joined(parts), 2048), SCORER_STEPS, 1e-2, 0.01)


def fit_review(
    sets: Sequence[Examples], held_out: int | None, rng: np.random.Generator, scorer: Weights
) -> Weights:
    @jax.jit
    def first_stage(tiles: Tile, error: Float[Array, "tiles 2"]) -> tuple:
        found = _front_end(tiles)
        inputs = (found.window, found.window_scale, found.features)
        logit = jax.vmap(partial(score, scorer))(*inputs)[:, LOGIT]
        # The scorer is less sure of new patients than of its own, so each tile's logits shrink
        # and shift by its standard normal `error`.
        logit = logit * (1 - 0.15 * error[:, 0, None] ** 2).clip(0.4) + 0.7 * error[:, 1, None]
        logit = jnp.where(found.eligible, logit, EMPTY_LOGIT)
        doubtful = jax.vmap(lambda x: near_likely_beat(x, _PARAMS))(logit)
        # The review learns from a somewhat wider range than it will see.
        doubtful &= is_doubtful(0.8 * logit, _PARAMS)
        return jax.vmap(scored_tile)(tiles, found, logit), doubtful

    inputs_of = jax.jit(lambda *candidates: review_features(*candidates).matrix())
    parts = []
    for tiles, targets in _chunks(sets, held_out):
        scored, doubtful = first_stage(tiles, rng.standard_normal((_CHUNK, 2), np.float32))
        tile, slot = np.nonzero(np.asarray(doubtful) & (targets.weight > 0))
        for start in range(0, len(tile), 512):
            at = tile[start : start + 512], slot[start : start + 512]
            inputs = inputs_of(scored, *(np.resize(x, 512).astype(np.int32) for x in at))
            want = jax.tree.map(lambda x, at=at: x[at], targets)
            parts.append((np.asarray(inputs)[: len(at[0])].astype(np.float16), want))

    def loss(weights: Weights, batch: tuple) -> jax.Array:
        return _loss(review_network(weights, batch[0].astype(jnp.float32)), batch[1])

    rows = _joined(parts)
    print(f"  {len(rows[0])} doubtful candidates", flush=True)
    sizes = {
        "review_in": (rows[0].shape[1], 128),
        "review_hidden": (128, 64),
        "review_out": (64, 3),
    }
    return fit(loss, random_layers(rng, sizes), shuffled(rng, rows, 512), REVIEW_STEPS, 4e-3, 0.05)


def train(sets: Sequence[Examples], held_out: int | None, seed: int) -> Weights:
    rng = np.random.default_rng(seed)
    scorer = fit_scorer(sets, held_out, rng)
    return scorer | fit_review(sets, held_out, rng, scorer)
