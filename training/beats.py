"""Fitting the two learned stages of `fusion`, one after the other."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float

from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.marks import EMPTY_LOGIT
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.fusion.candidates import find_candidates
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.methods.fusion.review import LAYERS, PLACES, Opinion, review, review_network
from jaxecg.methods.fusion.review_features import ScoredTile, review_features, scored_tile
from jaxecg.methods.fusion.scorer import ASTRAY, LOGIT, OFFSET, is_doubtful, score, to_logit
from training.beat_examples import Examples
from training.beat_targets import Targets
from training.optimise import fit, random_layers, shuffled

SCORER_STEPS, REVIEW_STEPS = 100_000, 100_000
#: The review learns from more candidates than it is given in use.
_PARAMS = FusionParameters(doubtful=(0.035, 0.94), astray=0.2)
_HIDDEN = (128, 64)
#: Tiles, and doubtful candidates, whose features are made in one call.
_CHUNK, _ROWS = 64, 256
#: Logits are multiplied by this, so that the review learns from a wider range than it will see.
_WIDER = 0.8
#: The weights of the other losses, against that of detection: on finding the QRS, on finding its
#: peak, and on knowing a heart that is too fast.
_PLACE_SHARE, _TIMING_SHARE, _TOO_FAST_SHARE = 0.3, 0.2, 0.5
#: How far a label on the peak may be off, in samples at 90 Hz.
_LABEL_SPREAD = 0.4
_front_end = jax.jit(jax.vmap(lambda tile: find_candidates(tile, _PARAMS)))
_review_inputs = jax.jit(lambda *candidates: review_features(*candidates).matrix())
_entropy = optax.sigmoid_binary_cross_entropy


def _scorer_loss(prediction: Float[Array, "3 n"], want: Targets) -> jax.Array:
    off_the_qrs = (want.is_beat > 0) & (jnp.abs(want.offset) > want.qrs_reach)
    astray = _entropy(prediction[ASTRAY], jnp.maximum(off_the_qrs, want.too_fast))
    detection = _entropy(prediction[LOGIT], want.is_beat) + _PLACE_SHARE * astray
    # The logarithm lets go of labels that lie on another peak of the complex.
    timing = jnp.log1p((2 * (prediction[OFFSET] - want.offset)) ** 2)
    return 5 * (want.weight * detection + _TIMING_SHARE * want.timing_weight * timing).mean()


def _review_loss(opinion: Opinion, want: Targets) -> jax.Array:
    detection = _entropy(opinion.is_beat, want.is_beat)
    detection += _TOO_FAST_SHARE * _entropy(opinion.too_fast, want.too_fast)
    chance, miss = jax.nn.softmax(opinion.place), jnp.abs(PLACES - want.offset[:, None])

    def surprise(is_right: Float[Array, "n places"]) -> Float[Array, " n"]:
        return -jnp.log((chance * is_right).sum(axis=1) + 1e-3)

    place = surprise(miss <= want.qrs_reach[:, None])
    timing = surprise(1 / (1 + (miss / _LABEL_SPREAD) ** 2))
    losses = want.weight * detection + _PLACE_SHARE * want.place_weight * place
    return 5 * (losses + _TIMING_SHARE * want.timing_weight * timing).mean()


def _chunks(sets: Sequence[Examples], held_out: int | None) -> Iterator[tuple[Tile, Targets]]:
    for examples in sets:
        rows = np.flatnonzero(examples.fold != held_out)
        for chunk in rows[: len(rows) // _CHUNK * _CHUNK].reshape(-1, _CHUNK):
            yield jax.tree.map(lambda x, rows=chunk: x[rows], (examples.tiles, examples.targets))


def _joined(parts: list) -> tuple:
    """Empties `parts`, which take gigabytes."""
    joined = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    parts.clear()
    return joined


def fit_scorer(sets: Sequence[Examples], held_out: int | None, rng: np.random.Generator) -> Weights:
    parts = []
    for tiles, targets in _chunks(sets, held_out):
        found, keep = jax.device_get(_front_end(tiles)), targets.weight > 0
        inputs = (found.window, found.window_scale, found.features, targets)
        parts.append(jax.tree.map(lambda x, keep=keep: x[keep], inputs))

    def loss(weights: Weights, batch: tuple) -> jax.Array:
        *inputs, want = batch
        return _scorer_loss(score(weights, *inputs), want)

    sizes = {"shape": (24, 32), "context": (16, 32), "hidden": (32, 16), "verdict": (16, 3)}
    start = random_layers(rng, sizes)
    del start["shape.b"]
    return fit(loss, start, shuffled(rng, _joined(parts), 2048), SCORER_STEPS, 1e-2, 0.01)


def _scored(
    weights: Weights, rounds: int, tile: Tile, error: Float[Array, " 2"]
) -> tuple[ScoredTile, Bool[Array, " slots"]]:
    """A tile after so many rounds of review, and the candidates that the next one should learn."""

    def as_for_a_new_patient(logit: Float[Array, " slots"], share: float) -> Float[Array, " slots"]:
        """The networks are less sure of those, so logits shrink and shift by a normal `error`."""
        shrunk = logit * (1 - 0.15 * share * error[0] ** 2).clip(0.4)
        return jnp.where(found.eligible, shrunk + 0.7 * share * error[1], EMPTY_LOGIT)

    found = find_candidates(tile, _PARAMS)
    prediction = score(weights, found.window, found.window_scale, found.features)
    logit = as_for_a_new_patient(prediction[LOGIT], 0 if rounds else 1)
    scored = scored_tile(tile, found, logit)
    if not rounds:
        return scored, is_doubtful(_WIDER * logit, _WIDER * prediction[ASTRAY], _PARAMS)
    doubtful = found.eligible & is_doubtful(logit, prediction[ASTRAY], _PARAMS)
    prediction = review(weights, scored, [logit, *prediction[1:]], doubtful, _PARAMS, rounds)
    logit = as_for_a_new_patient(prediction[LOGIT], 0.6)
    return scored.with_logit(logit), doubtful & (
        _WIDER * jnp.abs(logit) < to_logit(_PARAMS.settled)
    )


def _review_rows(
    chunks: Iterable[tuple[Tile, Targets]], weights: Weights, rounds: int, rng: np.random.Generator
) -> list[tuple[Float[np.ndarray, "k inputs"], Targets]]:
    scored_tiles = jax.jit(jax.vmap(partial(_scored, weights, rounds)))
    parts = []
    for tiles, targets in chunks:
        scored, doubtful = scored_tiles(tiles, rng.standard_normal((_CHUNK, 2), np.float32))
        tile, slot = np.nonzero(np.asarray(doubtful) & (targets.weight > 0))
        for start in range(0, len(tile), _ROWS):
            at = tile[start : start + _ROWS], slot[start : start + _ROWS]
            inputs = _review_inputs(scored, *(np.resize(x, _ROWS).astype(np.int32) for x in at))
            want = jax.tree.map(lambda x, at=at: x[at], targets)
            parts.append((np.asarray(inputs)[: len(at[0])].astype(np.float16), want))
    return parts


def _fit_review(
    parts: list, start: Weights | None, steps: int, rng: np.random.Generator
) -> Weights:
    def loss(weights: Weights, batch: tuple) -> jax.Array:
        return _review_loss(review_network(weights, batch[0].astype(jnp.float32)), batch[1])

    rows = _joined(parts)
    print(f"  {len(rows[0])} doubtful candidates", flush=True)
    sizes = dict(zip(LAYERS, pairwise([rows[0].shape[1], *_HIDDEN, 2 + len(PLACES)]), strict=True))
    return fit(
        loss, start or random_layers(rng, sizes), shuffled(rng, rows, 512), steps, 3e-3, 0.05
    )


def fit_review(
    sets: Sequence[Examples], held_out: int | None, rng: np.random.Generator, scorer: Weights
) -> Weights:
    """The first round learns from the scorer's logits, and later ones from the first round's."""

    def stacked(first: Weights, later: Weights) -> Weights:
        return {name: np.stack([first[name], later[name]]) for name in first}

    def rows(weights: Weights, rounds: int) -> list:
        return _review_rows(_chunks(sets, held_out), scorer | weights, rounds, rng)

    first = _fit_review(rows({}, 0), None, REVIEW_STEPS, rng)
    return stacked(first, _fit_review(rows(stacked(first, first), 1), first, REVIEW_STEPS, rng))


def train(sets: Sequence[Examples], held_out: int | None, seed: int) -> Weights:
    rng = np.random.default_rng(seed)
    scorer = fit_scorer(sets, held_out, rng)
    return scorer | fit_review(sets, held_out, rng, scorer)
