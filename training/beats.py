"""Fitting the two networks of `fusion`, one after the other.

The narrow network of the beats learns first, and the wide one then learns from the candidates that
it leaves in doubt. It gets further examples of electrode motion, of pacing spikes and of tall T
waves in fast hearts. Its odds of a beat are raised a little afterwards, since far more examples
than real records have no heart. Higher odds would lose fewer wide beats, but mark more in electrode
motion.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float

from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.fusion import context, narrow, wide
from jaxecg.methods.fusion.candidates import find_candidates
from jaxecg.methods.fusion.doubt import is_doubtful
from jaxecg.methods.fusion.parameters import FusionParameters
from training.beat_examples import Examples
from training.beat_targets import ADULT_QRS_REACH, Targets
from training.optimise import fast_jit, fit, joined, random_layers, random_separable, shuffled

NARROW_STEPS, WIDE_STEPS = 70_000, 36_000
_NARROW_CHANNELS, _WIDE_CHANNELS = 16, (112, 64)
#: Slots in a step of training for the narrow network, and candidates for the wide one.
_NARROW_SLOTS, _WIDE_CANDIDATES = 4096, 1024
#: The wide network learns from more candidates than it is given in use.
_PARAMS = FusionParameters(doubtful=(0.02, 0.96), astray=0.04)
#: Tiles, and doubtful candidates, whose inputs are made in one call.
_CHUNK, _ROWS = 64, 256
#: The weights of the other losses, against that of detection: on finding the QRS, on finding its
#: peak, on knowing a candidate that is astray, and on knowing a heart that is too fast.
_PLACE_SHARE, _TIMING_SHARE, _ASTRAY_SHARE, _TOO_FAST_SHARE = 0.3, 0.1, 1.0, 0.5
#: A heart that is too fast is refused by a vote of its candidates. If each had to deny its own
#: beat as well, the beats of hearts that are merely fast would be in doubt.
_LEFT_TO_THE_VOTE = 0.8
#: How far a label on the peak may be off, in samples at 90 Hz.
_LABEL_SPREAD = 0.6
#: The weight of the wide network's verdict after an earlier layer, against that after its last.
_EARLIER_SHARE = 0.2
#: Added to its log-odds afterwards, since far more examples than real records have no heart.
_PRIOR_SHIFT = 0.2
#: A batch is made of runs of this many successive candidates, since they hear of each other.
_RUN = 32
_entropy = optax.sigmoid_binary_cross_entropy


def _in_precision(dtype: type, arrays: Any) -> Any:
    """The float arrays in this type.

    Examples are held in half precision, since they take gigabytes.
    """
    return jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, arrays)


def _narrow_loss(weights: Weights, batch: tuple) -> jax.Array:
    window, features, want = _in_precision(np.float32, batch)
    scores = narrow.score(weights, window, jnp.ones(len(window)), features)
    # In an adult only noise leads a candidate astray, and nothing can foresee that.
    is_small_heart = want.qrs_reach < 0.99 * ADULT_QRS_REACH
    off_the_qrs = is_small_heart & (want.is_beat > 0) & (jnp.abs(want.offset) > want.qrs_reach)
    detection = _entropy(scores.logit, want.is_beat)
    detection += _ASTRAY_SHARE * _entropy(scores.astray, jnp.maximum(off_the_qrs, want.too_fast))
    # The logarithm lets go of labels that lie on another peak of the complex.
    timing = jnp.log1p((2 * (scores.offset - want.offset)) ** 2)
    return 10 * (want.weight * detection + _TIMING_SHARE * want.timing_weight * timing).mean()


def _wide_loss(weights: Weights, batch: tuple) -> jax.Array:
    inputs, want = _in_precision(np.float32, batch)
    opinion = wide.network(weights, inputs)
    layers = _entropy(opinion.is_beat, want.is_beat)
    detection = layers[-1] + _EARLIER_SHARE * layers[:-1].sum(axis=0)
    detection *= 1 - _LEFT_TO_THE_VOTE * want.too_fast
    detection += _TOO_FAST_SHARE * _entropy(opinion.too_fast, want.too_fast)
    chance = jax.nn.softmax(opinion.place, axis=0)
    miss = jnp.abs(wide.PLACES[:, None] - want.offset)

    def surprise(is_right: Float[Array, "places n"]) -> Float[Array, " n"]:
        return -jnp.log((chance * is_right).sum(axis=0) + 1e-3)

    losses = want.weight * detection
    losses += _PLACE_SHARE * want.place_weight * surprise(miss <= want.qrs_reach)
    losses += _TIMING_SHARE * want.timing_weight * surprise(1 / (1 + (miss / _LABEL_SPREAD) ** 2))
    return 5 * losses.mean()


def _chunks(
    sets: Sequence[Examples], held_out: int | None, rng: np.random.Generator
) -> Iterator[tuple[Tile, Targets]]:
    """The examples of all sets in chunks, in random order."""
    chunks = []
    for examples in sets:
        rows = np.flatnonzero(examples.fold != held_out)
        chunks += [
            (examples, chunk_rows) for chunk_rows in rows[len(rows) % _CHUNK :].reshape(-1, _CHUNK)
        ]
    for number in rng.permutation(len(chunks)):
        examples, rows = chunks[number]
        yield jax.tree.map(lambda x, rows=rows: x[rows], (examples.tiles, examples.targets))


@fast_jit
def _narrow_rows(tiles: Tile, targets: Targets) -> tuple:
    """The slots of all tiles in one row, in which empty ones keep the tiles apart."""
    candidates = jax.vmap(lambda tile: find_candidates(tile, _PARAMS))(tiles)
    window = (
        candidates.window - candidates.window.mean(axis=2, keepdims=True)
    ) * candidates.window_scale[..., None]

    def spaced(x: Array) -> Array:
        edges = [(0, 0), (0, sum(narrow.DILATIONS))] + [(0, 0)] * (x.ndim - 2)
        return jnp.pad(x, edges).reshape(-1, *x.shape[2:]).astype(jnp.float16)

    return jax.tree.map(spaced, (window, candidates.features, targets))


def _stretches(rng: np.random.Generator, rows: tuple) -> Iterator[tuple]:
    while True:
        start = rng.integers(len(rows[0]) - _NARROW_SLOTS)
        yield jax.tree.map(lambda x, start=start: x[start : start + _NARROW_SLOTS], rows)


def fit_narrow(sets: Sequence[Examples], held_out: int | None, rng: np.random.Generator) -> Weights:
    rows = joined(_narrow_rows(*chunk) for chunk in _chunks(sets, held_out, rng))
    channels, inputs = _NARROW_CHANNELS, {"window": rows[0].shape[1], "features": len(rows[1])}
    start = random_layers(rng, {name: (n, channels) for name, n in inputs.items()}, biases=False)
    start |= random_separable(rng, "narrow", channels, narrow.DILATIONS)
    start |= random_layers(rng, {"narrow_head": (channels, 3)})
    return fit(_narrow_loss, start, _stretches(rng, rows), NARROW_STEPS, 0.015, 0.01, muon=True)


@fast_jit
def _scored(weights: Weights, tiles: Tile) -> tuple[wide.Sources, Bool[Array, "tiles slots"]]:
    """What the wide network reads, and the candidates that it should learn."""

    def one(tile: Tile) -> tuple:
        candidates = find_candidates(tile, _PARAMS)
        scores = narrow.score(
            weights, candidates.window, candidates.window_scale, candidates.features
        )
        return wide.sources_of(tile, candidates, scores), is_doubtful(candidates, scores, _PARAMS)

    return jax.vmap(one)(tiles)


@fast_jit
def _wide_inputs(sources: wide.Sources, tile: Array, slot: Array) -> wide.Inputs:
    return _in_precision(np.float16, wide.network_inputs(sources, tile, slot))


def _wide_rows(weights: Weights, tiles: Tile, targets: Targets) -> tuple:
    sources, doubtful = _scored(weights, tiles)
    at = np.nonzero(np.asarray(doubtful))
    padded = (np.pad(x, (0, _ROWS - len(x) % _ROWS)).astype(np.int32) for x in at)
    calls = zip(*(x.reshape(-1, _ROWS) for x in padded), strict=True)
    inputs = joined(_wide_inputs(sources, *call) for call in calls)
    return jax.tree.map(lambda x: x[: len(at[0])], inputs), Targets(*(x[at] for x in targets))


def _runs(rng: np.random.Generator, rows: tuple) -> Iterator[tuple]:
    runs = jax.tree.map(lambda x: x[len(x) % _RUN :].reshape(-1, _RUN, *x.shape[1:]), rows)
    for inputs, targets in shuffled(rng, runs, _WIDE_CANDIDATES // _RUN):
        # Out of reach of the other runs.
        slot = inputs.neighbours.slot
        slot += np.arange(len(slot), dtype=np.int32)[:, None] << 20
        yield jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), (inputs, targets))


def _wide_sizes(inputs: wide.Inputs) -> dict[str, tuple[int, int]]:
    first, state = _WIDE_CHANNELS
    views, around = jax.tree.map(lambda x: x[:1], inputs)
    seen = context.layer_inputs(
        jnp.zeros((1, state)), around.chance, around.lag, context.traits_of(around)
    )
    return {
        "wide_in": (views.shape[1], first),
        "wide_hidden": (first, state),
        **dict.fromkeys(context.LAYERS, (seen.shape[1], state)),
        "wide_beat": (state, 1),
        "wide_out": (state, 1 + len(wide.PLACES)),
    }


def fit_wide(
    sets: Sequence[Examples], held_out: int | None, rng: np.random.Generator, weights: Weights
) -> Weights:
    """Fits the wide network. `weights` are those of the narrow network."""
    rows = joined(_wide_rows(weights, *chunk) for chunk in _chunks(sets, held_out, rng))
    print(f"  {len(rows[0].views)} doubtful candidates", flush=True)
    start = random_layers(rng, _wide_sizes(rows[0]))
    fitted = fit(_wide_loss, start, _runs(rng, rows), WIDE_STEPS, 0.004, 0.05, muon=True)
    return fitted | {"wide_beat.b": fitted["wide_beat.b"] + _PRIOR_SHIFT}


def train(
    sets: Sequence[Examples], harder: Sequence[Examples], held_out: int | None, seed: int
) -> Weights:
    """Fits both networks. Only the wide network learns from the `harder` examples too."""
    weights = fit_narrow(sets, held_out, np.random.default_rng(seed))
    return weights | fit_wide([*sets, *harder], held_out, np.random.default_rng(seed), weights)
