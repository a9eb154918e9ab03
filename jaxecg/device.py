"""The methods as pure functions of fixed-size arrays, for use inside `jax.jit` and `jax.vmap`.

`fs`, `method` and `time_scale` are static. A signal is one tile, so each new length compiles.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Real

from jaxecg.dsp.sparse import true_first
from jaxecg.errors import JaxEcgError
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.common.quality import UNUSABLE
from jaxecg.methods.common.tile import Tile, lacks_too_many, whole_tile
from jaxecg.methods.hrv.parameters import WINDOW_S, checked_window
from jaxecg.methods.registry import DELINEATORS, DENOISERS, DETECTORS
from jaxecg.slots import MARGIN, NO_BEAT, samples_per_slot
from jaxecg.stages.arrests.one_tile import revised_in_tile
from jaxecg.stages.delineate.one_tile import waves_in_tile
from jaxecg.stages.detect.kernel import tile_detector
from jaxecg.stages.detect.one_tile import settled, usable_slots
from jaxecg.stages.hrv.one_window import hrv_in_window
from jaxecg.stages.kernels import bind
from jaxecg.stages.rhythm.one_tile import labels_in_tile

__all__ = ["Beats", "Labels", "delineate", "denoise", "detect", "hrv", "label"]


class Beats(NamedTuple):
    """The beats of one record in arrays of a fixed size. `detect` returns it.

    Attributes
    ----------
    r : int32 array, (capacity,)
        The sample index of each beat, ascending, and then -1. There is room for one every 0.18 s.
    confidence : float32 array, (capacity,)
        The probability that each is a beat, and then 0. It has a gradient. NaN for the published
        methods' beats.
    count : int32 scalar
        How many entries are beats.

    Examples
    --------
    >>> import jax
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> detect = jax.jit(jaxecg.device.detect, static_argnums=1)
    >>> r, confidence, count = detect(record.signal[:3600], record.fs)
    >>> print(r[count - 1] > 0, r[count], confidence[count])
    True -1 0.0
    """

    r: Int[Array, " capacity"]
    confidence: Float[Array, " capacity"]
    count: Int[Array, ""]  # type: ignore[assignment]


class Labels(NamedTuple):
    """The labelled beats of one record in arrays of a fixed size. `label` returns it.

    Attributes
    ----------
    r : int32 array, (capacity,)
        The sample index of each beat, and then -1. They are those of `Beats`, less the marks in
        ventricular fibrillation or in a standstill.
    label : int32 array, (capacity,)
        The place of each beat's class in "NSVFQ", and then -1.
    confidence : float32 array, (capacity,)
        The probability that the label is right. NaN in unusable signal, and for padding.
    fibrillation : bool array, (capacity,)
        The beat lies in atrial fibrillation.
    rr_ms : float32 array, (capacity,)
        The interval since the beat before. NaN for the first, across unusable signal, and for
        padding.
    nn_ms : float32 array, (capacity,)
        That interval if it is normal-to-normal, and otherwise NaN. `hrv` takes it.
    count : int32 scalar
        How many entries are beats.

    Examples
    --------
    >>> import jax
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> labels = jax.jit(jaxecg.device.label, static_argnums=1)(record.signal[:3600], record.fs)
    >>> print(labels.count, labels.label[labels.count], labels.rr_ms[0])
    8 -1 nan
    """

    r: Int[Array, " capacity"]
    label: Int[Array, " capacity"]
    confidence: Float[Array, " capacity"]
    fibrillation: Bool[Array, " capacity"]
    rr_ms: Float[Array, " capacity"]
    nn_ms: Float[Array, " capacity"]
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
    return _detected(signal, fs, method, length, time_scale)[0]


def _detected(
    signal: Array, fs: float, method: MethodLike, length: Array | int | None, time_scale: float
) -> tuple[Beats, Float[Array, " capacity"], Tile, Array, Int[Array, " slots"]]:
    """The beats, with the fraction of each mark, the tile, its gaps, and the grade of each slot."""
    per_slot, stop = samples_per_slot(fs, time_scale), _length(signal, length, 2)
    leads, algorithm = jnp.asarray(signal).reshape(len(signal), -1).T, look_up(DETECTORS, method)
    if not algorithm.calibrated:
        leads = jax.lax.stop_gradient(leads)
    tile, _, missing = jax.vmap(lambda lead: whole_tile(lead, stop, per_slot))(leads)
    detections = tile_detector(algorithm)(tile)
    r, fraction, *_ = settled(detections, stop, per_slot)
    order, count = true_first(r != NO_BEAT)
    r, confidence, fraction = (
        jnp.where(order < len(order), x[order], fill)
        for x, fill in ((r, NO_BEAT), (detections.confidence, 0), (fraction, 0))
    )
    gaps = jax.vmap(lambda grade: lacks_too_many(grade, per_slot))(missing)
    grade = jnp.where(gaps.all(axis=0) | ~tile.recorded.any(axis=0), UNUSABLE, detections.grade)
    return Beats(r, confidence, count), fraction, tile, gaps, grade


def label(
    signal: Real[Array, "samples ..."],
    fs: float,
    method: MethodLike = "fusion",
    *,
    length: Int[Array, ""] | int | None = None,
    time_scale: float = 1.0,
) -> Labels:
    """Find the beats of one record and label them, inside `jax.jit` and `jax.vmap`.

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
    Labels
        The beats of `detect`, with the labels and the fibrillation of `jaxecg.analyse`.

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
    >>> labels = jax.jit(jaxecg.device.label, static_argnums=1)(record.signal[:3600], record.fs)
    >>> ["NSVFQ"[k] for k in labels.label[:3]]
    ['N', 'V', 'N']
    """
    signal = jax.lax.stop_gradient(jnp.asarray(signal))
    beats, fraction, tile, gaps, grade = _detected(signal, fs, method, length, time_scale)
    kept, usable = revised_in_tile(tile, gaps, usable_slots(grade), beats.r, beats.confidence)
    order, count = true_first(kept)
    r, fraction = beats.r.take(order, fill_value=NO_BEAT), fraction.take(order, fill_value=0)
    return Labels._make((r, *labels_in_tile(tile, usable, r, fraction, fs, time_scale), count))


def hrv(
    time_s: Real[Array, " beats"],
    nn_ms: Real[Array, " beats"],
    *,
    window_s: float = WINDOW_S,
    duration_s: Float[Array, ""] | float | None = None,
    time_scale: float = 1.0,
) -> dict[str, Float[Array, ""]]:
    """Measure heart rate variability in one window, inside `jax.jit` and `jax.vmap`.

    Parameters
    ----------
    time_s : array, (beats,)
        The time of each beat from the window's start, in seconds. Only those from 0 to `window_s`
        count, so subtracting a time gives a later window.
    nn_ms : array, (beats,)
        The interval that ends at each beat, as in `Labels`. NaN is one that is not
        normal-to-normal, or padding.
    window_s : float, default 300
        The length of the window, in seconds. Static.
    duration_s : float or float32 scalar, optional
        The seconds of the window that the record covers; by default all. It may be traced.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse. Static.

    Returns
    -------
    dict of float32 scalars
        `nn_share` and the measures of the `hrv` table in `jaxecg manual formats`. A measure that
        the window is too short or too broken for is NaN.

    Raises
    ------
    JaxEcgError
        If the two arrays are not vectors of one length, or the window is out of range.

    Examples
    --------
    >>> import jax
    >>> import jax.numpy as jnp
    >>> import jaxecg
    >>> nn_ms = 800 + 40 * jnp.sin(2 * jnp.pi * 0.1 * 0.8 * jnp.arange(370))  # 800 ms² at 0.1 Hz
    >>> found = jax.jit(jaxecg.device.hrv)(jnp.cumsum(nn_ms) / 1000, nn_ms)
    >>> print(found["sdnn_ms"].round(), found["lf_ms2"].round(-2))
    28.0 800.0
    """
    time_s, nn_ms = jnp.asarray(time_s, jnp.float32), jnp.asarray(nn_ms, jnp.float32)
    if time_s.ndim != 1 or time_s.shape != nn_ms.shape or not len(time_s):
        raise JaxEcgError(
            f"this takes a time and an interval for each beat, not {time_s.shape} and "
            f"{nn_ms.shape}; use jax.vmap for several records"
        )
    window_s = checked_window(window_s, time_scale)
    covered = jnp.minimum(jnp.float32(window_s if duration_s is None else duration_s), window_s)
    return hrv_in_window(time_s, nn_ms, covered, window_s, float(time_scale))


def delineate(
    signal: Real[Array, " samples"],
    fs: float,
    r: Int[Array, " capacity"],
    method: MethodLike = "fusion",
    *,
    length: Int[Array, ""] | int | None = None,
    time_scale: float = 1.0,
    differentiable: bool = False,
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
    differentiable : bool, default False
        The points are not rounded, so that all but `q` and `s` have a gradient, and the result also
        has `p_probability` and `t_probability`. Only "fusion" can do this. Static.

    Returns
    -------
    dict of float32 arrays, each (capacity,)
        `p_on`, `p_peak`, `p_off`, `qrs_on`, `q`, `s`, `qrs_off`, `t_on`, `t_peak` and `t_off`, in
        samples from R. A point is NaN if it is absent or outside the signal, and for padding.
        The probabilities are those that the beat has the wave, and NaN for padding.

    Raises
    ------
    JaxEcgError
        If the signal is empty or not one lead, the rate or the time scale is out of range, or the
        method is unknown, or is to be `differentiable` and is not.

    Examples
    --------
    >>> import jax
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> @jax.jit
    ... def qt_ms(x, r):
    ...     waves = jaxecg.device.delineate(x, record.fs, r)
    ...     return jax.numpy.nanmedian(waves["t_off"] - waves["qrs_on"]) * 1000 / record.fs
    >>> x = record.signal[:3600, 0]
    >>> print(400 < qt_ms(x, jaxecg.detect(x, record.fs)) < 470)
    True
    """
    per_slot, stop = samples_per_slot(fs, time_scale), _length(signal, length, 1)
    tile, *_ = whole_tile(jnp.asarray(signal), stop, per_slot)
    algorithm = look_up(DELINEATORS, method)
    return waves_in_tile(tile, jnp.asarray(r, jnp.int32), stop, algorithm, differentiable)


def denoise(
    signal: Real[Array, " samples"],
    fs: float,
    method: MethodLike = "fusion",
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
    method : str or a result of `jaxecg.method`, default "fusion"
        One of the methods of `jaxecg.denoise`. Static.
    length : int or int32 scalar, optional
        The number of samples that are signal; the rest is padding. It may be traced.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse. Static.

    Returns
    -------
    float32 array, (samples,)
        The lead in its own unit, with a gradient. Gaps are NaN.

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
    tile, offset, _ = whole_tile(jnp.asarray(signal), _length(signal, length, 1), per_slot)
    clean = bind(chosen)(tile)[MARGIN * per_slot :][: len(signal)] + chosen.keeps_offset * offset
    return jnp.where(jnp.isfinite(signal), clean, jnp.nan)
