"""What all delineators share: the beats around an anchor, the order of points, amplitudes."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.peaks import row_peaks
from jaxecg.dsp.sparse import Rows, member_windows, update_chosen
from jaxecg.dsp.windows import take_windows, window_max
from jaxecg.methods.common.tile import Tile
from jaxecg.slots import to_samples

#: In the order of time.
WAVE_POINTS = ("p_on", "p_peak", "p_off", "qrs_on", "q", "s", "qrs_off", "t_on", "t_peak", "t_off")
#: Slots within which a neighbouring beat matters: 1.4 s.
REACH = 8
#: Heights are measured from the mean over this time, up to the onset of the QRS.
_LEVEL_S = 0.016
#: A deflection counts from this share of the complex's height.
LEAST_DEFLECTION = 0.04


class Waves(NamedTuple):
    """The points and heights of the beat in each slot; NaN for an absent wave."""

    #: Samples from R, in the order of WAVE_POINTS.
    points: Float[Array, "slots 10"]
    #: Above the level before the QRS, in the order of AMPLITUDES.
    amplitudes: Float[Array, "slots 5"]


class _Bounds(NamedTuple):
    """The complex in each slot: R, its bounds from there, and the levels before and after."""

    r: Int[Array, " slots"]
    onset: Float[Array, " slots"]
    end: Float[Array, " slots"]
    level: Float[Array, " slots"]
    st_level: Float[Array, " slots"]


def places(anchors: Int[Array, " slots"], per_slot: int) -> Float[Array, " slots"]:
    """Where each beat lies in its slot, from 0 to 1; NaN in a slot without one."""
    return jnp.where(anchors >= 0, (anchors % per_slot).astype(jnp.float32) / per_slot, jnp.nan)


def nearest_beats(place: Float[Array, " slots"]) -> tuple[Array, Array]:
    """The distances from each slot's start back to the last beat and on to the next."""
    # Whole slots and the place within are kept apart, so that float32 is exact in a long tile.
    slot = jnp.arange(len(place), dtype=jnp.int32)
    is_placed = ~jnp.isnan(place)
    last = window_max(jnp.where(is_placed, slot, -2 * REACH), -REACH, -1, -2 * REACH)
    following = -window_max(jnp.where(is_placed, -slot, -(1 << 30)), 1, REACH, -(1 << 30))
    back = (slot - last) - place[jnp.clip(last, 0)]
    ahead = (following - slot) + place[jnp.clip(following, max=len(place) - 1)]
    return jnp.fmin(back, REACH), jnp.fmin(ahead, REACH)


def gaps_between(anchors: Int[Array, " slots"], per_slot: int) -> tuple[Array, Array]:
    """The RR intervals before and after each beat, in slots, up to about REACH."""
    place = places(anchors, per_slot)
    back, ahead = nearest_beats(place)
    return back + place, ahead - place


def outward(
    x: Float[Array, " n"], centre: Int[Array, " k"], direction: int, width: int
) -> Float[Array, "k width"]:
    """`x[centre]`, `x[centre + direction]` and so on, holding the edge values."""
    held = jnp.pad(x, width, mode="edge")
    return take_windows(held, centre + (width if direction > 0 else 1), width)[:, ::direction]


def first_true(mask: Bool[Array, "k n"]) -> Int[Array, " k"]:
    """The column of each row's first true entry, or the last column."""
    width = mask.shape[1]
    return jnp.where(mask, jnp.arange(width, dtype=jnp.int32), width - 1).min(axis=1)


def in_order(points: dict[str, Float[Array, " slots"]]) -> dict[str, Float[Array, " slots"]]:
    """All of WAVE_POINTS in samples from R, each moved outward past those that are nearer to R."""
    zero, at = jnp.zeros_like(points["qrs_on"]), {}
    for names, direction in ((WAVE_POINTS[4::-1], -1), (WAVE_POINTS[5:], 1)):
        limit = zero
        for name in names:
            step = 0 if name in ("q", "s", "p_off", "t_on") else 1
            distance = jnp.maximum(direction * points.get(name, zero + jnp.nan), limit + step)
            # `limit` stays where it is if a point is absent.
            at[name], limit = direction * distance, jnp.fmax(limit, distance)
    return at


def measure(
    tile: Tile, anchors: Int[Array, " slots"], points: dict[str, Float[Array, " slots"]]
) -> Waves:
    """Turn points in slots from R into whole samples in order, and take the amplitudes.

    A point that is not given is absent, except Q and S, which then follow the usual definition:
    the dip before the first rise of the complex, and the dip after it.
    """
    absent = jnp.full(len(anchors), jnp.nan, jnp.float32)
    at = in_order({name: jnp.round(x * tile.per_slot) for name, x in points.items()})

    def value(name: str) -> Float[Array, " slots"]:
        index = anchors + jnp.nan_to_num(at[name]).astype(jnp.int32)
        return tile.samples[index.clip(0, len(tile.samples) - 1)] + 0 * at[name]

    width = to_samples(_LEVEL_S, tile.per_slot)
    onset = anchors + jnp.nan_to_num(at["qrs_on"]).astype(jnp.int32)
    level = take_windows(tile.samples, onset - width + 1, width).mean(axis=1)
    st_level = jnp.minimum(value("qrs_off") - level, 0)
    bounds = _Bounds(anchors, at["qrs_on"], at["qrs_off"], level, st_level)
    search = partial(_deflections, tile.per_slot)
    r_height, q, s = update_chosen(search, anchors >= 0, [absent] * 3, (tile.samples, bounds))
    if "q" not in points:
        at["q"], at["s"] = q, s
    heights = [value(name) - level for name in ("p_peak", "q", "s", "t_peak")]
    heights.insert(2, r_height)
    return Waves(jnp.stack([at[name] for name in WAVE_POINTS], axis=1), jnp.stack(heights, axis=1))


def _deflections(
    per_slot: int, sources: tuple[Array, _Bounds], tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> Rows:
    """The height of R, and the places of Q and S."""
    samples, bounds = sources
    r, onset, end, level, st_level = (stored(x[tile, slot]) for x in bounds)
    away = np.arange(-per_slot, per_slot, dtype=np.float32)
    inside = (away >= onset[:, None]) & (away <= end[:, None])
    complex_ = stored(member_windows(samples, tile, r - per_slot, 2 * per_slot))
    complex_ = stored(jnp.where(inside, complex_ - level[:, None], 0))
    top = complex_.max(axis=1)
    least = LEAST_DEFLECTION * (top - complex_.min(axis=1))
    rises = stored(jnp.where(complex_ > least[:, None], away, jnp.inf))
    first_rise = rises.min(axis=1)[:, None]
    return (
        jnp.where(top > least, top, jnp.nan),
        _trough(complex_, away, (away <= 0) & (away < first_rise), -least),
        _trough(complex_, away, (away >= 0) & (away > first_rise), st_level - least),
    )


def _trough(
    x: Float[Array, "k n"], away: Float[np.ndarray, " n"], where: Any, below: Array
) -> Float[Array, " k"]:
    depth, column = row_peaks(jnp.where(where, jnp.maximum(-x, 0), 0), nonnegative=True)
    return jnp.where(-depth < jnp.minimum(below, -1e-30), column + away[0], jnp.nan)
