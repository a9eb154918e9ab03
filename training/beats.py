"""Fitting the two learned stages of `fusion`, one after the other."""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxecg.methods.common.quality import NO_EVIDENCE
from jaxecg.methods.common.tile import Tile, Weights
from jaxecg.methods.fusion.candidates import Candidates, find_candidates
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.methods.fusion.review import describe, judge, set_scene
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
_front_end = jax.jit(jax.vmap(lambda tile: find_candidates(tile, _PARAMS)))


def _loss(verdict: Float[Array, "n 3"], want: Targets, timing_share: float) -> jax.Array:
    entropy = optax.sigmoid_binary_cross_entropy
    # The logarithm lets go of labels that lie on another peak of the complex.
    timing = jnp.log1p((2 * (verdict[:, OFFSET] - want.offset)) ** 2)
    timing += entropy(verdict[:, POLARITY], want.polarity)
    detection = entropy(verdict[:, LOGIT], want.is_beat)
    return 5 * (want.weight * detection + timing_share * want.timing_weight * timing).mean()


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
        inputs = (found.window, found.scale, found.context.swapaxes(1, 2), targets)
        parts.append(jax.tree.map(lambda x, keep=keep: x[keep], inputs))

    def loss(weights: Weights, batch: tuple) -> jax.Array:
        window, scale, context, want = batch
        found = Candidates(*[None] * len(Candidates._fields))
        found = found._replace(window=window, scale=scale, context=context.T)
        return _loss(score(weights, found).T, want, 0.2)

    sizes = {"shape": (24, 32), "context": (16, 32), "hidden": (32, 16), "verdict": (16, 3)}
    start = random_layers(rng, sizes)
    del start["shape.b"]
    return fit(loss, start, shuffled(rng, _joined(parts), 2048), SCORER_STEPS, 1e-2, 0.01)


def fit_review(
    sets: Sequence[Examples], held_out: int | None, rng: np.random.Generator, scorer: Weights
) -> Weights:
    @jax.jit
    def first_stage(tiles: Tile, slip: Array) -> tuple:
        found = _front_end(tiles)
        # The scorer is less sure of new patients than of its own, which `slip` imitates.
        logit = jax.vmap(lambda one: score(scorer, one))(found)[:, LOGIT]
        logit = logit * (1 - 0.15 * slip[:, 0, None] ** 2).clip(0.4) + 0.7 * slip[:, 1, None]
        logit = jnp.where(found.eligible, logit, NO_EVIDENCE)
        doubtful = jax.vmap(lambda x: near_likely_beat(x, _PARAMS))(logit)
        doubtful &= is_doubtful(0.8 * logit, _PARAMS)
        return jax.vmap(set_scene)(tiles, found, logit), doubtful

    inputs_of = jax.jit(describe)
    parts = []
    for tiles, targets in _chunks(sets, held_out):
        scenes, doubtful = first_stage(tiles, rng.standard_normal((_CHUNK, 2), np.float32))
        tile, slot = np.nonzero(np.asarray(doubtful) & (targets.weight > 0))
        for start in range(0, len(tile), 512):
            at = tile[start : start + 512], slot[start : start + 512]
            inputs = inputs_of(scenes, *(np.resize(x, 512).astype(np.int32) for x in at))
            want = jax.tree.map(lambda x, at=at: x[at], targets)
            parts.append((np.asarray(inputs)[: len(at[0])].astype(np.float16), want))

    def loss(weights: Weights, batch: tuple) -> jax.Array:
        return _loss(judge(weights, batch[0].astype(jnp.float32)), batch[1], 0.2)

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
