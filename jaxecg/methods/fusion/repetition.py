"""Whether a candidate repeats: the review's evidence where no beat is sure alone.

A twin is a neighbouring candidate of the same shape and size, whatever the scorer made of it. Noise
has twins too, but not at even steps. Times are in samples at 90 Hz. The constants are part of what
the weights learnt.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.methods.common.decimation import DECIMATED_SLOT
from jaxecg.methods.fusion.candidates import Candidates
from jaxecg.methods.fusion.rhythm import (
    LOGIT_UNIT,
    PSEUDO_COUNT,
    REACH,
    Feature,
    Neighbours,
    PerNeighbour,
    log_rr,
    others,
)
from jaxecg.slots import SLOT_S

#: A candidate's shape is the strength and phase of these frequencies in its window.
_SHAPE_HZ = (6, 13, 20, 27)
SHAPE_POINTS = 2 * len(_SHAPE_HZ)
#: A neighbour begins to be a twin at this correlation, and is one in full at 1.
_LEAST_CORRELATION = 0.45
#: It is none if the log ratio of sizes is beyond this (twice).
_LARGEST_LOG_RATIO = 0.7
#: The periods that are tried are the intervals to the neighbours of this many slots on each side.
_PERIOD_SLOTS = 7
#: The shortest of them: 0.2 s.
_SHORTEST_PERIOD = 18
#: A neighbour is in step within this distance, plus this share of its own distance.
_IN_STEP, _IN_STEP_SHARE = 2.0, 0.07
#: What a neighbour out of step costs a period, against what one in step gives it.
_OUT_OF_STEP_COST = 0.5


class Cadence(NamedTuple):
    """The period at whose multiples from the candidate the most twins and beats lie."""

    #: Those in step, less those out of step, for each step that lies in recorded signal.
    fit: Feature
    share_in_step: Feature
    log_period: Feature


class RepetitionFeatures(NamedTuple):
    #: The logarithm of the number of twins, of close twins, and of nearly perfect ones.
    log_twins: tuple[Feature, ...]
    #: The likeness of the best twin before the candidate, and after it.
    best_twin_before: Feature
    best_twin_after: Feature
    #: Means over the twins, of their logit and probability.
    twins_logit: Feature
    twins_probability: Feature
    #: The mean correlation with the neighbours that are taken for beats.
    beats_correlation: Feature
    cadence: Cadence
    #: The share of the slots before the candidate that hold signal, and of those after it.
    recorded_before: Feature
    recorded_after: Feature


def shapes_of(found: Candidates) -> Float[Array, "slots points"]:
    """Each candidate's shape, free of baseline, with its own size and sign."""
    width = found.window.shape[1]
    time_s = (np.arange(width)[:, None] - width // 2) * SLOT_S / DECIMATED_SLOT
    phase = 2 * np.pi * time_s * np.array(_SHAPE_HZ)
    waves = np.hstack([np.cos(phase), np.sin(phase)]) * np.hanning(width + 1)[:-1, None]
    # Orthonormal, and blind to a straight line.
    basis = np.linalg.qr(np.hstack([np.vander(time_s[:, 0], 2), waves]))[0][:, 2:]
    return matmul(found.window, basis)


def repetition_features(
    neighbours: Neighbours, shapes: Float[Array, "neighbours points k"]
) -> RepetitionFeatures:
    """The candidate itself is neighbour number REACH."""
    other = others(neighbours) & neighbours.present
    points = [shapes[:, point] for point in range(SHAPE_POINTS)]
    scale = jax.lax.rsqrt(sum(x**2 for x in points) + 1e-12)
    correlation = stored(sum(x * x[REACH] for x in points) * scale * scale[REACH])
    likeness = jnp.maximum(correlation - _LEAST_CORRELATION, 0) / (1 - _LEAST_CORRELATION)
    twin = other * likeness * jnp.maximum(1 - (neighbours.log_ratio / _LARGEST_LOG_RATIO) ** 2, 0)
    close = twin**2
    probability = jax.nn.sigmoid(neighbours.logit) * other

    def mean(x: PerNeighbour, weight: PerNeighbour) -> Feature:
        return (x * weight).sum(axis=0) / (weight.sum(axis=0) + PSEUDO_COUNT)

    before, after = neighbours.present.astype(jnp.float32).reshape(2, REACH, -1).mean(axis=1)
    return RepetitionFeatures(
        log_twins=tuple(jnp.log(x.sum(axis=0) + PSEUDO_COUNT) / 2 for x in (twin, close, close**4)),
        best_twin_before=2 * close[:REACH].max(axis=0),
        best_twin_after=2 * close[REACH:].max(axis=0),
        twins_logit=2 * mean(neighbours.logit, close) / LOGIT_UNIT,
        twins_probability=2 * mean(probability, close),
        beats_correlation=2 * mean(correlation, probability),
        cadence=_cadence(neighbours.lag, (close + probability) / 2, before + after),
        recorded_before=before,
        recorded_after=after,
    )


def _cadence(lag: PerNeighbour, evidence: PerNeighbour, recorded_sides: Feature) -> Cadence:
    distance = jnp.abs(lag)
    tried = distance[REACH - _PERIOD_SLOTS : REACH + _PERIOD_SLOTS + 1]
    period = jnp.maximum(tried, _SHORTEST_PERIOD)
    rate, strictness = 1 / period, 1 / (_IN_STEP + _IN_STEP_SHARE * distance)

    def support(at: int) -> Float[Array, "periods k"]:
        steps = jnp.maximum(jnp.floor(distance[at] * rate + 0.5), 1)
        miss = (distance[at] - steps * period) * strictness[at]
        return jnp.maximum(1 - miss**2, 0) * evidence[at]

    # On a CPU this is many times faster than a sum along a third axis.
    in_step = sum(map(support, range(len(distance))))

    total = evidence.sum(axis=0)
    expected = jnp.maximum(recorded_sides * (REACH - 1) * DECIMATED_SLOT / period, 2)
    fit = (in_step - _OUT_OF_STEP_COST * (total - in_step)) / expected
    best = fit.max(axis=0)
    # A soft choice, so that rounding cannot decide between two periods.
    weight = jnp.maximum(1 - 20 * (best - fit), 0)
    weight /= weight.sum(axis=0)
    return Cadence(
        fit=4 * best,
        share_in_step=2 * (in_step * weight).sum(axis=0) / (total + PSEUDO_COUNT),
        log_period=log_rr((period * weight).sum(axis=0)),
    )
