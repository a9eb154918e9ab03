"""The methods as pure functions of fixed-size arrays, for use inside `jax.jit` and `jax.vmap`.

`fs`, `method` and `time_scale` are static. A signal is one tile, so each new length compiles.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Real

from jaxecg.analysis.kernels import bind, tile_detector
from jaxecg.dsp.sparse import true_first
from jaxecg.errors import JaxEcgError
from jaxecg.methods.common.quality import holds_ecg
from jaxecg.methods.common.tile import whole_tile
from jaxecg.methods.registry import DELINEATORS, DENOISERS, look_up
from jaxecg.slots import EDGE_S, MARGIN, NO_BEAT, samples_per_slot, to_samples
from jaxecg.tables import WAVE_POINTS

__all__ = ["Beats", "delineate", "denoise", "detect"]


class Beats(NamedTuple):
    """The first `count` entries are beats, in order. The rest are -1, with a confidence of 0."""

    r: Int[Array, " capacity"]
    confidence: Float[Array, " capacity"]
    count: Int[Array, ""]  # type: ignore[assignment]


def _length(signal: Array, length: Int[Array, ""] | int | None, dimensions: int) -> Int[Array, ""]:
    if not 1 <= jnp.ndim(signal) <= dimensions or not len(signal):
        raise JaxEcgError(f"this takes one record, not {jnp.shape(signal)}; use jax.vmap for more")
    return jnp.asarray(len(signal) if length is None else length, jnp.int32)


def detect(
    signal: Real[Array, "samples ..."],
    fs: float,
    method: str = "fusion",
    *,
    length: Int[Array, ""] | int | None = None,
    time_scale: float = 1.0,
) -> Beats:
    """The beats of (samples,) or (samples, leads). Samples from `length` on are padding."""
    per_slot, stop = samples_per_slot(fs, time_scale), _length(signal, length, 2)
    leads = jnp.asarray(signal).reshape(len(signal), -1).T
    tile = jax.vmap(lambda lead: whole_tile(lead, stop, per_slot)[0])(leads)
    position, confidence, usable = tile_detector(method)(tile)
    r, edge = position - MARGIN * per_slot, to_samples(EDGE_S, per_slot)
    order, count = true_first(
        (r >= edge) & (r < stop - edge) & holds_ecg(usable, stop // per_slot + 1)
    )
    kept = order < len(order)
    return Beats(jnp.where(kept, r[order], NO_BEAT), jnp.where(kept, confidence[order], 0), count)


def delineate(
    signal: Real[Array, " samples"],
    fs: float,
    r: Int[Array, " capacity"],
    method: str = "fusion",
    *,
    length: Int[Array, ""] | int | None = None,
    time_scale: float = 1.0,
) -> dict[str, Float[Array, " capacity"]]:
    """The wave points of one lead's beats `r`, in samples from R.

    A point is NaN if it is absent or outside the signal, and where `r` is -1. Beats are at least
    0.18 s apart.
    """
    per_slot, stop = samples_per_slot(fs, time_scale), _length(signal, length, 1)
    tile, _ = whole_tile(jnp.asarray(signal), stop, per_slot)
    slots, at = len(tile.recorded), jnp.asarray(r, jnp.int32) + MARGIN * per_slot
    slot = jnp.where(r >= 0, at // per_slot, slots)
    anchors = jnp.full(slots, NO_BEAT, jnp.int32).at[slot].set(at, mode="drop")
    points = bind(look_up(DELINEATORS, method))(tile, anchors).points[slot]
    inside = (r[:, None] >= 0) & (points >= -r[:, None]) & (points < stop - r[:, None])
    return dict(zip(WAVE_POINTS, jnp.where(inside, points, jnp.nan).T, strict=True))


def denoise(
    signal: Real[Array, " samples"],
    fs: float,
    method: str = "wavelet_morphology",
    *,
    length: Int[Array, ""] | int | None = None,
    time_scale: float = 1.0,
) -> Float[Array, " samples"]:
    """One lead, denoised, as float32. Gaps stay NaN."""
    per_slot, chosen = samples_per_slot(fs, time_scale), look_up(DENOISERS, method)
    tile, offset = whole_tile(jnp.asarray(signal), _length(signal, length, 1), per_slot)
    clean = bind(chosen)(tile)[MARGIN * per_slot :][: len(signal)] + chosen.keeps_offset * offset
    return jnp.where(jnp.isfinite(signal), clean, jnp.nan)
