"""What the five published methods share: their rate, their candidates and their last steps."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.peaks import suppress
from jaxecg.dsp.windows import neighbours, window_median
from jaxecg.methods.common.pooling import GROUP, pooled, spread
from jaxecg.methods.common.quality import NO_EVIDENCE, usable_slots
from jaxecg.methods.common.threshold import Levels, Rule, threshold_scan
from jaxecg.methods.common.tile import Marks, Tile, regridded, rescaled, snap_to_extreme
from jaxecg.methods.published.parameters import Decision
from jaxecg.slots import to_samples

#: Samples per slot at the papers' 360 Hz, to which every signal is brought.
PAPER = 64
_ROUNDING = 2e-5
# In a vote among leads, a little more than a lead without the beat can set against it.
_EVIDENCE = 6.0


def at_paper_rate(tile: Tile) -> Float[Array, " n"]:
    return regridded(tile.samples, tile.per_slot, PAPER)


def samples(seconds: float) -> int:
    return to_samples(seconds, PAPER)


def real_peaks(
    tile: Tile, size: Float[Array, " slots"], index: Int[Array, " slots"], decision: Decision
) -> Bool[Array, " slots"]:
    """Recorded, more than a flat line's rounding, the largest nearby, and no P wave."""
    rows = tile.samples.reshape(-1, tile.per_slot)
    top = rows.max(axis=1)
    varies = top - rows.min(axis=1) > _ROUNDING * jnp.abs(top)
    valid = tile.live & varies & (size > 0)
    size = jnp.where(valid, size, 0)
    valid = suppress(valid, size, index, samples(decision.refractory_s), 2)
    for later, at in zip(neighbours(size, 1, 2), neighbours(index, 1, 2), strict=True):
        valid &= (size > decision.p_wave_ratio * later) | (at - index > samples(decision.p_wave_s))
    return valid


def typical_peak(
    size: Float[Array, " slots"], valid: Bool[Array, " slots"], reach: int = 2
) -> Float[Array, " slots"]:
    """The median of the largest values of the surrounding stretches of 1.4 s."""
    largest = jnp.where(valid, size, 0).reshape(-1, GROUP).max(axis=1)
    median = window_median(jnp.where(largest > 0, largest, jnp.inf), reach)
    return spread(jnp.where(jnp.isfinite(median), median, 1))


def _unchanged(levels: Levels, *_: Any) -> Levels:
    return levels


def make_rule(
    decision: Decision,
    strength: Callable[..., Array],
    after_beat: Callable[..., Levels] = _unchanged,
    after_noise: Callable[..., Levels] = _unchanged,
) -> Rule:
    return Rule(
        strength,
        after_beat,
        after_noise,
        refractory=samples(decision.refractory_s),
        t_wave=samples(decision.t_wave_s),
        t_wave_ratio=decision.t_wave_ratio,
        first_rr=samples(0.9),
        overdue_rr=decision.overdue_rr,
        floor=decision.floor,
    )


def above_given_threshold(
    size: Float[Array, " slots"],
    threshold: Float[Array, " slots"],
    index: Int[Array, " slots"],
    valid: Bool[Array, " slots"],
    decision: Decision,
) -> Bool[Array, " slots"]:
    """The scan for a method whose threshold does not depend on earlier beats."""
    rule = make_rule(decision, lambda _, values, __: values[0] / values[1])
    return threshold_scan(rule, (size, jnp.maximum(threshold, 1e-30)), index, valid, ())


def marks(
    tile: Tile,
    beat: Bool[Array, " slots"],
    size: Float[Array, " slots"],
    index: Int[Array, " slots"],
    sign: Float[Array, " slots"],
    snap_s: float,
    decision: Decision,
) -> Marks:
    """Move each R to the extreme of the original samples, and keep beats a refractory apart."""
    near = rescaled(index, PAPER, tile.per_slot)
    position = snap_to_extreme(tile.samples, near, sign, to_samples(snap_s, tile.per_slot))
    beat = suppress(beat, size, position, to_samples(decision.refractory_s, tile.per_slot), 2)
    doubt = jnp.where(spread(pooled(beat.astype(jnp.float32), 1)) > 0, 0, 1).astype(jnp.float32)
    evidence = jnp.where(beat, _EVIDENCE, jnp.float32(NO_EVIDENCE))
    return Marks(beat, position, evidence, doubt, usable_slots(beat, doubt, tile.live))
