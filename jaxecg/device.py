"""The methods as pure functions of fixed-size arrays, for use inside `jax.jit` and `jax.vmap`.

`fs`, `method` and `time_scale` are static. A signal is one tile, so each new length compiles.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Real

from jaxecg.dsp.sparse import true_first
from jaxecg.errors import JaxEcgError
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.common.tile import whole_tile
from jaxecg.methods.registry import DELINEATORS, DENOISERS, DETECTORS
from jaxecg.slots import MARGIN, NO_BEAT, samples_per_slot
from jaxecg.stages.delineate.columns import WAVE_POINTS
from jaxecg.stages.detect.kernel import tile_detector
from jaxecg.stages.detect.one_tile import settled
from jaxecg.stages.kernels import bind

__all__ = ["Beats", "delineate", "denoise", "detect"]


class Beats(NamedTuple):
    """The beats of one record in arrays of a fixed size. `detect` returns it.

    Attributes
    ----------
    r : int32 array, (capacity,)
        The sample index of each beat, ascending, and then -1. There is room for one every 0.18 s.
    confidence : float32 array, (capacity,)
        The probability that each is a beat, and then 0. NaN for the published methods' beats.
    count : int32 scalar
        How many entries are beats.

    Examples
    --------
    >>> import jax
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> detect = jax.jit(lambda x: jaxecg.device.detect(x, record.fs))
    >>> r, confidence, count = detect(record.signal[:3600])
    >>> print(r[count - 1] > 0, r[count], confidence[count])
    True -1 0.0
    """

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
    method: MethodLike = "fusion",
    *,
    length: Int[Array, ""] | int | None = None,
    time_scale: float = 1.0,
) -> Beats:
    """Find the beats of one record, inside `jax.jit` and `jax.vmap`.

    Parameters
    ----------
    signal : array, (samples,) or (samples, leads)
        The ECG, in any unit and polarity. NaN and infinities are gaps. It is rounded to float32, so
        take a very large offset off first.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`. Static.
    method : str or a result of `jaxecg.method`, default "fusion"
        A detector of `jaxecg.detect`. Static.
    length : int or int32 scalar, optional
        The number of samples that are signal; the rest is padding. It may be traced.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse. Static.

    Returns
    -------
    Beats
        The beats of `jaxecg.detect`, padded to a size that depends on the signal's shape alone.

    Raises
    ------
    JaxEcgError
        If the signal is empty or has more axes, the rate or the time scale is out of range, or the
        method is unknown.

    Examples
    --------
    >>> import jax
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> strips = record.signal[: 3 * 3600, 0].reshape(3, 3600)
    >>> count = jax.jit(jax.vmap(lambda x: jaxecg.device.detect(x, record.fs).count))
    >>> count(strips).tolist()
    [8, 8, 8]
    """
    per_slot, stop = samples_per_slot(fs, time_scale), _length(signal, length, 2)
    leads = jnp.asarray(signal).reshape(len(signal), -1).T
    tile = jax.vmap(lambda lead: whole_tile(lead, stop, per_slot)[0])(leads)
    found = tile_detector(look_up(DETECTORS, method))(tile)
    r, confidence = settled(found, stop, per_slot).r, found.confidence
    order, count = true_first(r != NO_BEAT)
    kept = order < len(order)
    return Beats(jnp.where(kept, r[order], NO_BEAT), jnp.where(kept, confidence[order], 0), count)


def delineate(
    signal: Real[Array, " samples"],
    fs: float,
    r: Int[Array, " capacity"],
    method: MethodLike = "fusion",
    *,
    length: Int[Array, ""] | int | None = None,
    time_scale: float = 1.0,
) -> dict[str, Float[Array, " capacity"]]:
    """Find the wave points of given beats in one lead, inside `jax.jit` and `jax.vmap`.

    Parameters
    ----------
    signal : array, (samples,)
        One lead, in any unit and polarity. NaN and infinities are gaps.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`. Static.
    r : int32 array, (capacity,)
        The sample indices of the beats, at least 0.18 s apart. Entries of -1 are padding.
    method : str or a result of `jaxecg.method`, default "fusion"
        A delineator of `jaxecg.delineate`. Static.
    length : int or int32 scalar, optional
        The number of samples that are signal; the rest is padding. It may be traced.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse. Static.

    Returns
    -------
    dict of float32 arrays, each (capacity,)
        `p_on`, `p_peak`, `p_off`, `qrs_on`, `q`, `s`, `qrs_off`, `t_on`, `t_peak` and `t_off`, in
        samples from R. A point is NaN if it is absent or outside the signal, and for padding.

    Raises
    ------
    JaxEcgError
        If the signal is empty or not one lead, the rate or the time scale is out of range, or the
        method is unknown.

    Examples
    --------
    >>> import jax
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> @jax.jit
    ... def qt_ms(x):
    ...     waves = jaxecg.device.delineate(x, record.fs, jaxecg.device.detect(x, record.fs).r)
    ...     return jax.numpy.nanmedian(waves["t_off"] - waves["qrs_on"]) * 1000 / record.fs
    >>> print(400 < qt_ms(record.signal[:3600, 0]) < 470)
    True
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
    method: MethodLike = "wavelet_morphology",
    *,
    length: Int[Array, ""] | int | None = None,
    time_scale: float = 1.0,
) -> Float[Array, " samples"]:
    """Remove noise, baseline wander or both from one lead, inside `jax.jit` and `jax.vmap`.

    Parameters
    ----------
    signal : array, (samples,)
        One lead, in any unit. NaN and infinities are gaps.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`. Static.
    method : str or a result of `jaxecg.method`, default "wavelet_morphology"
        One of the methods of `jaxecg.denoise`. Static.
    length : int or int32 scalar, optional
        The number of samples that are signal; the rest is padding. It may be traced.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse. Static.

    Returns
    -------
    float32 array, (samples,)
        The lead in its own unit. Gaps are NaN.

    Raises
    ------
    JaxEcgError
        If the signal is empty or not one lead, the rate or the time scale is out of range, or the
        method is unknown.

    Examples
    --------
    >>> import jax
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> clean = jax.jit(lambda x: jaxecg.device.denoise(x, record.fs))(record.signal[:3600, 0] + 5)
    >>> print(clean.shape, abs(clean.mean()) < 0.2)
    (3600,) True
    """
    per_slot, chosen = samples_per_slot(fs, time_scale), look_up(DENOISERS, method)
    tile, offset = whole_tile(jnp.asarray(signal), _length(signal, length, 1), per_slot)
    clean = bind(chosen)(tile)[MARGIN * per_slot :][: len(signal)] + chosen.keeps_offset * offset
    return jnp.where(jnp.isfinite(signal), clean, jnp.nan)
