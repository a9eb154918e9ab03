"""The wide network's layers of context, against plain loops and across the steps of its own."""

import jax
import numpy as np
from helpers import ecg
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from jaxecg.io.weights import load_weights
from jaxecg.methods.common.tile import whole_tile
from jaxecg.methods.fusion import context, wide
from jaxecg.methods.fusion.candidates import find_candidates
from jaxecg.methods.fusion.doubt import is_doubtful
from jaxecg.methods.fusion.narrow import score
from jaxecg.methods.fusion.parameters import FusionParameters

with_new_scores = jax.jit(context._with_new_scores)


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 3, 12]))
def test_a_candidate_learns_the_new_scores_of_the_nearest_in_its_list(seed, farthest):
    rng, count = np.random.default_rng(seed), 20
    slot = np.cumsum(rng.integers(1, farthest + 1, count), dtype=np.int32) - 1
    old, logit = rng.random((count, 2 * context.REACH), np.float32), rng.normal(size=count)

    expected = old.copy()
    for own, other in np.ndindex(count, count):
        column = context.REACH + slot[other] - slot[own]
        if abs(other - own) <= context._HEARD and 0 <= column < old.shape[1]:
            expected[own, column] = expit(logit[other])
    found = with_new_scores(context.Neighbours(slot, old, old, old, old), logit)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_steps_of_the_loop_give_what_one_whole_list_does():
    params, weights = FusionParameters(), load_weights("beats")

    @jax.jit
    def in_steps(x):
        tile = whole_tile(x, len(x), 64)[0]
        found = find_candidates(tile, params)
        scores = score(weights, found.window, found.window_scale, found.features)
        sources, doubtful = wide.sources_of(tile, found, scores), is_doubtful(found, scores, params)
        return sources, doubtful, wide.rescore(weights, sources, scores, doubtful)[0]

    @jax.jit
    def at_once(sources, slot):
        tiles = jax.tree.map(lambda x: x[None], sources)
        return wide.network(weights, wide.network_inputs(tiles, 0 * slot, slot)).is_beat

    sources, doubtful, logit = in_steps(ecg(180, noise_mv=0.35).signal)
    slot = np.flatnonzero(doubtful).astype(np.int32)
    first, *_, last = at_once(sources, slot)
    assert len(slot) > 150 and np.abs(last - first).max() > 1
    np.testing.assert_allclose(logit[slot], last, atol=1e-3)
