"""The rules of the threshold scan, on candidates made by hand. Times are in ms."""

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxecg import dsp

N = 256
POSITION = np.arange(N, dtype=np.int32) * 100
RULE = dsp.Rule(
    strength=lambda levels, values, irregular: values[0] / (0.5 * levels[0]),
    after_beat=lambda levels, values, searched: (0.75 * levels[0] + 0.25 * values[0],),
    after_noise=lambda levels, values: levels,
    refractory=200, t_wave=360, t_wave_ratio=0.7, first_rr=800, overdue_rr=1.66, floor=0.5,
)  # fmt: skip


@jax.jit
def scan(size):
    return dsp.threshold_scan(RULE, (size,), POSITION, size > 0, (np.ones(N, "f") + 0 * size,))


def beats(changes):
    size = np.where(np.arange(N) % 8 == 0, 1, 0).astype(np.float32)
    size[list(changes)] = list(changes.values())
    return set(np.flatnonzero(scan(size)).tolist())


REGULAR = set(range(0, N, 8))


def test_a_candidate_counts_above_the_threshold():
    assert beats({84: 0.45}) == REGULAR
    assert beats({84: 0.55}) == REGULAR | {84}


def test_refractory_period_and_t_wave():
    assert beats({81: 2.0}) == REGULAR
    assert beats({83: 0.6}) == REGULAR
    assert beats({83: 0.8}) == REGULAR | {83}


@given(st.sampled_from(sorted(REGULAR)[2:-2]))
def test_search_back_halves_the_threshold_wherever_the_chunks_end(weak):
    assert beats({weak: 0.3}) == REGULAR
    assert beats({weak: 0.2}) == REGULAR - {weak}


def test_the_level_follows_the_beats():
    assert beats({k: 0.93 ** (k / 8) for k in range(0, 96, 8)}) >= set(range(0, 96, 8))
