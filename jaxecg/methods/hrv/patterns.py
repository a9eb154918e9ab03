"""Measures of how intervals are distributed and ordered. NaN is a gap, which no pattern spans."""

from itertools import accumulate
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import neighbours

PerBeat = Float[Array, " beats"]
Scalar = Float[Array, ""]

#: The histogram of the triangular index: the width of a bin, and so many times so many bins.
_BIN_MS, _BINS_ROOT = 1000 / 128, 20
#: Beyond so many intervals that product would take too much memory.
_MOST_IN_A_PRODUCT = 1 << 14
#: The boxes of DFA, in beats.
_BOXES = np.arange(4, 17)
#: A slope needs this many whole boxes of each length, and deceleration this many anchors.
_FEWEST_BOXES, _FEWEST_ANCHORS = 16, 10
#: A greater lengthening is taken for an artefact, and is no anchor.
_LARGEST_DECELERATION = 1.05
#: Comparisons that are packed into one word.
_BITS = 32


def fullest_bin(nn_ms: PerBeat) -> Scalar:
    """The number of intervals in the fullest bin of the histogram.

    A bin's number has two digits, so the histogram is one matrix product.
    """
    number, digits = jnp.floor(nn_ms / _BIN_MS), np.arange(_BINS_ROOT, dtype=np.float32)[:, None]
    if len(nn_ms) > _MOST_IN_A_PRODUCT:
        place = jnp.nan_to_num(number, nan=_BINS_ROOT**2).astype(jnp.int32)
        return jnp.zeros(_BINS_ROOT**2, jnp.float32).at[place].add(1, mode="drop").max()
    high = jnp.floor((number + 0.5) / _BINS_ROOT)
    low = number - high * _BINS_ROOT
    return matmul((high == digits).astype(jnp.float32), (low == digits).astype(jnp.float32).T).max()


def sample_entropy(nn_ms: PerBeat, tolerance_ms: Scalar) -> Scalar:
    """Richman and Moorman's sample entropy, for templates of two intervals. NaN if no three match.

    Each pair of intervals is compared once, and gives one bit. Bit b of word w stands for interval
    w + b * words, so the next interval has the same bit in the next word.
    """
    count, words = len(nn_ms), len(nn_ms) // _BITS
    padded = jnp.pad(nn_ms, (0, 2), constant_values=jnp.nan)

    others = padded[np.arange(_BITS)[:, None] * words + np.arange(words + 2)][..., None]
    bits = np.uint32(1) << np.arange(_BITS, dtype=np.uint32)

    def compare(near: Array, turn: Any) -> tuple[Array, None]:
        return near | jnp.where(jnp.abs(padded - turn[0]) <= tolerance_ms, turn[1], 0), None

    # As a loop, since XLA would otherwise repeat the comparisons for each use of the words.
    nothing = jnp.zeros((words + 2, count + 2), jnp.uint32)
    near, _ = lax.scan(compare, nothing, (others, bits), unroll=8)
    is_known = jnp.where(jnp.isfinite(others), bits[:, None, None], 0).sum(axis=0, dtype=jnp.uint32)
    has_third = jnp.where(jnp.isfinite(padded[2:]), is_known[2:], 0)
    of_two = near[:words, :count] & near[1:-1, 1:-1] & has_third
    itself = jnp.isfinite(padded[:-2] + padded[1:-1] + padded[2:]).sum()
    two, three = (
        lax.population_count(matches).astype(jnp.float32).sum() - itself
        for matches in (of_two, of_two & near[2:, 2:])
    )
    return jnp.where(three > 0, jnp.log(two / three), jnp.nan)


def dfa_alpha1(nn_ms: PerBeat) -> Scalar:
    """Peng's detrended fluctuation analysis, with a box starting at every interval."""
    # A box's level adds a straight line to its profile, which is taken off anyway.
    profile = list(accumulate(x - nn_ms for x in neighbours(nn_ms, 0, _BOXES[-1] - 1, jnp.nan)))
    sums = (
        list(accumulate(terms))
        for terms in (profile, [k * x for k, x in enumerate(profile)], [x**2 for x in profile])
    )
    residuals = [
        squares - total**2 * (1 / n) - (moment - (n - 1) / 2 * total) ** 2 * (12 / (n**3 - n))
        for n, (total, moment, squares) in enumerate(zip(*sums, strict=True), 1)
        if n in _BOXES
    ]
    residual = stored(jnp.stack(residuals))
    boxes = jnp.isfinite(residual).astype(jnp.float32).sum(axis=1)
    variance = jnp.nansum(residual, axis=1) / (boxes * _BOXES.astype(np.float32))
    log_size = (np.log(_BOXES) - np.log(_BOXES).mean()).astype(np.float32)
    alpha = (log_size * jnp.log(variance)).sum() / (2 * (log_size**2).sum())
    return jnp.where(boxes[-1] >= _FEWEST_BOXES, alpha, jnp.nan)


def deceleration_capacity(nn_ms: PerBeat) -> Scalar:
    """Bauer's deceleration capacity: the mean step around intervals longer than the one before."""
    earlier, before, anchor, after = neighbours(nn_ms, -2, 1, jnp.nan)
    step = (anchor + after - before - earlier) / 4
    counts = (anchor > before) & (anchor <= _LARGEST_DECELERATION * before) & jnp.isfinite(step)
    anchors = counts.astype(jnp.float32).sum()
    return jnp.where(
        anchors >= _FEWEST_ANCHORS, jnp.where(counts, step, 0).sum() / anchors, jnp.nan
    )
