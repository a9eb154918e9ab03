"""What the five published methods share: their rate, their candidates and their last steps."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.peaks import parabola_top, suppress
from jaxecg.dsp.windows import neighbours, take_windows, window_median
from jaxecg.methods.common.complexes import BeatList, for_each_beat, overlay, resemblance
from jaxecg.methods.common.decimation import decimate
from jaxecg.methods.common.holds import held_slots
from jaxecg.methods.common.marks import EMPTY_LOGIT, Complexes, Marks, snap_to_extreme
from jaxecg.methods.common.pooling import GROUP, to_slots
from jaxecg.methods.common.quality import grade_slots, near_a_beat
from jaxecg.methods.common.threshold import Levels, Rule, threshold_scan
from jaxecg.methods.common.tile import Tile, resample_slots, rescale_index
from jaxecg.methods.paper_tuned.step_parameters import Decision
from jaxecg.slots import to_samples

#: Samples per slot at the papers' 360 Hz, to which every signal is brought.
PAPER_SLOT = 64
#: A slot that varies by less than this share of its level is a flat line with rounding.
_ROUNDING = 2e-5
#: These methods give no probability. In a vote, their beat weighs a little more than a lead
#: without it can set against it.
_BEAT_LOGIT = 6.0
#: The RR interval that is assumed until one is seen.
_FIRST_RR_S = 0.9
#: The precise time of a mark must round to its sample.
_LARGEST_SHIFT = 0.499


def at_paper_rate(tile: Tile) -> Float[Array, " n"]:
    return resample_slots(tile.samples, tile.per_slot, PAPER_SLOT)


def samples(seconds: float) -> int:
    return to_samples(seconds, PAPER_SLOT)


def has_signal(tile: Tile) -> Bool[Array, " slots"]:
    """The slots that are recorded, and hold more than a flat line's rounding."""
    rows = tile.samples.reshape(-1, tile.per_slot)
    top, bottom = stored(rows.max(axis=1)), stored(rows.min(axis=1))
    return tile.recorded & (top - bottom > _ROUNDING * jnp.abs(top))


def real_peaks(
    tile: Tile, size: Float[Array, " slots"], index: Int[Array, " slots"], decision: Decision
) -> Bool[Array, " slots"]:
    """The peaks that lie in signal, are the largest nearby, and are no P wave."""
    valid = has_signal(tile) & (size > 0)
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
    return to_slots(jnp.where(jnp.isfinite(median), median, 1))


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
        first_rr=samples(_FIRST_RR_S),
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
    """The beats by the scan, for a method whose threshold does not depend on earlier beats."""
    rule = make_rule(decision, lambda levels, values, irregular: values[0] / values[1])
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
    position = rescale_index(index, PAPER_SLOT, tile.per_slot)
    if snap_s:
        position = snap_to_extreme(tile.samples, position, sign, to_samples(snap_s, tile.per_slot))
    beat = suppress(beat, size, position, to_samples(decision.refractory_s, tile.per_slot), 2)
    before, at, after = take_windows(tile.samples, position - 1, 3).T
    shift = parabola_top(sign * (before - at), 0 * at, sign * (after - at))[1]
    return described(tile, beat, position, sign, shift.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT))


def described(
    tile: Tile,
    beat: Bool[Array, " slots"],
    position: Int[Array, " slots"],
    sign: Float[Array, " slots"],
    shift: Float[Array, " slots"],
) -> Marks:
    """Beats that are final, with the usable slots and their likeness to one another."""
    decimated = decimate(tile)
    is_sound = near_a_beat(beat) & tile.recorded & ~held_slots(decimated, tile.recorded, beat)
    error_rate = jnp.where(is_sound, 0, 1).astype(jnp.float32)
    logit = jnp.where(beat, _BEAT_LOGIT, jnp.float32(EMPTY_LOGIT))
    complexes = for_each_beat(_compared, decimated, beat, position, tile.per_slot)
    complexes = complexes._replace(shift=shift, sign=sign * beat)
    return Marks(beat, position, logit, error_rate, grade_slots(beat, error_rate), complexes)


def _compared(beats: BeatList) -> Complexes:
    """Only the likeness of the beats, since these methods' marks stay on their samples."""
    like_last, like_most = resemblance(overlay(beats))
    zero = jnp.zeros_like(like_last)
    return Complexes(zero, zero, zero, zero, like_last, like_most)
