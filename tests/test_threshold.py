"""The rules of the threshold scan, on candidates that are laid out in advance. Times are in ms."""

from functools import partial

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxecg import JaxEcgError, dsp

N = 256
POSITION = np.arange(N, dtype=np.int32) * 100
RULE = dsp.Rule(
    strength=lambda levels, values, irregular: values[0] / (0.5 * levels[0]),
    after_beat=lambda levels, values, searched: (0.75 * levels[0] + 0.25 * values[0],),
    after_noise=lambda levels, values: levels,
    refractory=200, t_wave=360, t_wave_ratio=0.7, first_rr=800, overdue_rr=1.66, floor=0.5,
)  # fmt: skip


@partial(jax.jit, static_argnums=1)
def scan(size, rule):
    return dsp.threshold_scan(rule, (size,), POSITION, size > 0, (np.ones(N, "f") + 0 * size,))


def beats(changes, rule=RULE):
    size = np.where(np.arange(N) % 8 == 0, 1, 0).astype(np.float32)
    size[list(changes)] = list(changes.values())
    return set(np.flatnonzero(scan(size, rule)).tolist())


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


def test_fading_beats_are_found():
    assert beats({k: 0.93 ** (k / 8) for k in range(0, 96, 8)}) >= set(range(0, 96, 8))


def test_the_level_follows_the_beats():
    # Each scan starts from a level of 1, so only adaptation moves the threshold from 0.5.
    fixed = RULE._replace(after_beat=lambda levels, values, searched: levels)
    tall = dict.fromkeys(REGULAR, 3.0) | {84: 0.9}
    assert beats(tall) == REGULAR
    assert beats(tall, fixed) == REGULAR | {84}
    # An early beat, which search back never looks for.
    small = dict.fromkeys(REGULAR, 0.55) | {84: 0.4}
    assert beats(small) == REGULAR | {84}
    assert beats(small, fixed) == REGULAR


def test_the_level_follows_the_noise():
    rule = RULE._replace(
        after_beat=lambda levels, values, searched: levels,
        after_noise=lambda levels, values: (levels[0] + values[0] / 2,),
    )
    assert beats({84: 0.55}, rule) == REGULAR | {84}
    assert beats({76: 0.4, 84: 0.55}, rule) == REGULAR


def test_the_rule_is_told_of_irregular_rhythm():
    rule = RULE._replace(strength=lambda levels, values, irregular: values[0] * (2 + 2 * irregular))
    assert beats({84: 0.3}, rule) == REGULAR
    assert beats({76: 1.0, 84: 0.3}, rule) == REGULAR | {76, 84}


def test_search_back_goes_on_to_the_next_weak_beat():
    assert beats({80: 0.4, 88: 0.3}) == REGULAR


@pytest.mark.parametrize(
    ("rule", "n", "values", "message"),
    [
        (RULE, 40, 40, "no multiple of 32"),
        (RULE, 64, 32, "one entry for each candidate"),
        (RULE._replace(floor=0), 32, 32, "above 0"),
    ],
)
def test_misuse_is_named(rule, n, values, message):
    with pytest.raises(JaxEcgError, match=message):
        dsp.threshold_scan(rule, (np.ones(values),), POSITION[:n], np.ones(n, bool), (np.ones(n),))
