"""The public functions on arrays."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxecg.analysis.beats import (
    FASTER_THAN_HUMAN,
    RecordBeats,
    beats_in,
    find_beats,
    find_r_peaks,
    unusable_spans,
)
from jaxecg.analysis.delineation import delineate_series
from jaxecg.analysis.denoising import denoise_leads
from jaxecg.analysis.series import beat_series
from jaxecg.analysis.table import Table
from jaxecg.engine.arrays import as_numbers, as_trace, for_each_record
from jaxecg.engine.options import Options, for_one
from jaxecg.engine.signals import Signal, array_signal
from jaxecg.engine.stream import Stream
from jaxecg.engine.threads import KEPT_SAMPLES, in_groups
from jaxecg.errors import JaxEcgError
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.registry import DELINEATORS, DENOISERS
from jaxecg.tables import BEATS
from jaxecg.words import counted

Positions = Int[np.ndarray, " beats"]


@dataclass(frozen=True, eq=False)
class Assessment:
    """The beats of a record, and how far they can be trusted. `assess` returns it.

    Attributes
    ----------
    r : int64 array, (beats,)
        The sample index of each beat, ascending.
    confidence : float32 array, (beats,)
        The probability that each is a beat. NaN for the published methods, which give none.
    status : str
        "ok", or "no_ecg" if next to nothing of the signal is usable. Then there are no beats.
    usable_share : float
        The share of the signal that is usable, from 0 to 1.
    unusable : int64 array, (spans, 2)
        The first sample of each span that is missing, held or too noisy, and the first after it.
    precise_s : float64 array, (beats,)
        The time of each beat in seconds, to a fraction of a sample. Take RR intervals from these.
    message : str
        Why there are no beats, and what may help. It is empty if the status is "ok".

    Examples
    --------
    >>> import numpy as np
    >>> import jaxecg
    >>> found = jaxecg.assess(np.zeros(3600), 360)
    >>> print(found.status, found.r, found.usable_share, found.unusable.tolist())
    no_ecg [] 0.0 [[0, 3600]]
    """

    r: Positions
    confidence: Float[np.ndarray, " beats"]
    status: str
    usable_share: float
    unusable: Int[np.ndarray, "spans 2"]
    precise_s: Float[np.ndarray, " beats"] = field(default_factory=lambda: np.empty(0))
    message: str = ""


def detect(
    signal: ArrayLike, fs: float, method: MethodLike = "fusion", *, time_scale: float = 1.0
) -> Positions:
    """Find the beats of one record.

    Parameters
    ----------
    signal : array_like, (samples,) or (samples, leads)
        The ECG, in any unit, offset and polarity. NaN and infinities are gaps. Several leads give
        one list of beats.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`.
    method : str or a result of `jaxecg.method`, default "fusion"
        The detector: "fusion", or "dwt", "teager", "mexhat", "morph" or "kmeans". With ":paper"
        after its name, one of those five runs as its paper prints it.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.

    Returns
    -------
    int64 array, (beats,)
        The sample index of each R peak, ascending. It is empty if there is no usable ECG, and if
        the heart is too fast for `time_scale`, which also gives a warning.

    Raises
    ------
    JaxEcgError
        If the signal is no array of real numbers of such a shape, the rate or the time scale is
        out of range, or the method is unknown.

    See Also
    --------
    detect_batch : The same for many records, several times as fast as a loop.
    assess : The beats with their confidence, and the unusable spans.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> r = jaxecg.detect(record.signal, record.fs)
    >>> print(len(r), "beats, the first at", round(r[0] / record.fs, 1), "s")
    155 beats, the first at 0.5 s
    """
    trace = as_trace(signal, fs, time_scale)
    (r,), too_fast = find_r_peaks([trace], method, for_one(trace))
    _warn_if_too_fast(too_fast)
    return r


def detect_batch(
    signals: Iterable[ArrayLike],
    fs: float | Sequence[float],
    method: MethodLike = "fusion",
    *,
    time_scale: float = 1.0,
    workers: int | None = None,
) -> list[Positions]:
    """Find the beats of many records. Each result equals that of `detect`.

    Parameters
    ----------
    signals : list of array_like, or an array of (records, samples) or (records, samples, leads)
        The records. Those of a list may differ in length and in their number of leads.
    fs : float or sequence of float
        The sampling rate in Hz, or one for each record.
    method : str or a result of `jaxecg.method`, default "fusion"
        The detector: "fusion", or "dwt", "teager", "mexhat", "morph" or "kmeans". With ":paper"
        after its name, one of those five runs as its paper prints it.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.
    workers : int, optional
        The most cores to use. By default it is all that the process may run on.

    Returns
    -------
    list of int64 arrays
        For each record, the sample indices of its beats.

    Raises
    ------
    JaxEcgError
        As `detect` does, with the number of the record; and if there is not one rate for each.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> strips = record.signal[: 3 * 3600, 0].reshape(3, 3600)
    >>> [len(r) for r in jaxecg.detect_batch(strips, record.fs)]
    [8, 8, 8]
    """
    traces = for_each_record(lambda x, rate: as_trace(x, rate, time_scale), signals, fs)
    groups = in_groups(
        lambda own, options: find_r_peaks(traces[own], method, options), traces, workers
    )
    _warn_if_too_fast([own for _, too_fast in groups for own in too_fast])
    return [r for peaks, _ in groups for r in peaks]


def _warn_if_too_fast(too_fast: Sequence[bool]) -> None:
    """No beats would otherwise read as no ECG, though the remedy is one argument."""
    if numbers := [number for number, own in enumerate(too_fast) if own]:
        which = f" in {len(numbers)} of the records, first in record {numbers[0]}"
        text = f"no beats{which if len(too_fast) > 1 else ''}: {FASTER_THAN_HUMAN}"
        warnings.warn(text, stacklevel=3)


def assess(
    signal: ArrayLike, fs: float, method: MethodLike = "fusion", *, time_scale: float = 1.0
) -> Assessment:
    """Find the beats of one record, with their confidence and the spans that are unusable.

    Parameters
    ----------
    signal : array_like, (samples,) or (samples, leads)
        The ECG, in any unit, offset and polarity. NaN and infinities are gaps.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`.
    method : str or a result of `jaxecg.method`, default "fusion"
        A detector of `detect`. Only "fusion" gives a confidence, and tells noise from ECG.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.

    Returns
    -------
    Assessment
        The beats of `detect`, and the record's quality.

    Raises
    ------
    JaxEcgError
        If the signal is no array of real numbers of such a shape, the rate or the time scale is
        out of range, or the method is unknown.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> x = record.signal[:, 0].copy()
    >>> x[7200:10800] = float("nan")
    >>> found = jaxecg.assess(x, record.fs)
    >>> print(found.status, (found.unusable / record.fs).round())
    ok [[20. 30.]]
    """
    trace = as_trace(signal, fs, time_scale)
    (found,) = find_beats([trace], method, for_one(trace))
    spans, _ = unusable_spans([found], [trace.length], [trace.per_slot])
    precise_s = (found.r + found.fraction) / float(fs)
    return Assessment(
        found.r, found.confidence, found.status, found.usable_share, spans, precise_s, found.message
    )


def delineate(
    signal: ArrayLike,
    fs: float,
    method: MethodLike = "fusion",
    *,
    beats: ArrayLike | None = None,
    unit: str | Sequence[str] | None = None,
    time_scale: float = 1.0,
) -> Table:
    """Find the P wave, the QRS complex and the T wave of each beat of one record.

    Parameters
    ----------
    signal : array_like, (samples,) or (samples, leads)
        The ECG, in any unit, offset and polarity. NaN and infinities are gaps.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`.
    method : str or a result of `jaxecg.method`, default "fusion"
        The detector and delineator: "fusion", "dwt", "kmeans", "dwt:paper" or "kmeans:paper". The
        two "dwt" find no P or T.
    beats : array_like of int, optional
        Ascending sample indices, which take the place of the method's own beats. Of two that are
        closer than 0.18 s, one may get no waves.
    unit : str or sequence of str, optional
        The voltage unit of the samples, such as "mV" or "uV", or one for each lead. Without a
        voltage unit the amplitudes are NaN.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.

    Returns
    -------
    Table
        A row for each beat, with the columns of the `beats` table in docs/formats.md: points as
        sample indices, intervals in ms and amplitudes in mV. What is absent is NaN. With several
        leads the points are global, and ``table.leads`` has each lead's own.

    Raises
    ------
    JaxEcgError
        As `detect` does; and if `beats` are not ascending indices of the signal, or there is not
        one unit for each lead.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> table = jaxecg.delineate(record.signal, record.fs, unit="mV")
    >>> print(400 < np.nanmedian(table["qt_ms"]) < 470, np.nanmedian(table["r_mv"]).round(1))
    True 0.8
    """
    given = None if beats is None else [beats]
    ready = array_signal(signal, fs, time_scale, unit)
    tables, found = _tables([ready], method, given, for_one(ready.trace))
    _warn_if_too_fast([found[0].too_fast])
    return tables[0]


def delineate_batch(
    signals: Iterable[ArrayLike],
    fs: float | Sequence[float],
    method: MethodLike = "fusion",
    *,
    beats: Sequence[ArrayLike] | None = None,
    unit: str | Sequence[str] | None = None,
    time_scale: float = 1.0,
    workers: int | None = None,
) -> list[Table]:
    """Find the waves of many records. Each result equals that of `delineate`.

    Parameters
    ----------
    signals : list of array_like, or an array of (records, samples) or (records, samples, leads)
        The records. Those of a list may differ in length and in their number of leads.
    fs : float or sequence of float
        The sampling rate in Hz, or one for each record.
    method : str or a result of `jaxecg.method`, default "fusion"
        The detector and delineator: "fusion", "dwt", "kmeans", "dwt:paper" or "kmeans:paper". The
        two "dwt" find no P or T.
    beats : sequence of array_like of int, optional
        For each record, ascending sample indices that take the place of the method's own beats.
    unit : str or sequence of str, optional
        The voltage unit of the samples, such as "mV" or "uV", or one for each lead. Without a
        voltage unit the amplitudes are NaN.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.
    workers : int, optional
        The most cores to use. By default it is all that the process may run on.

    Returns
    -------
    list of Table
        A table for each record, as from `delineate`.

    Raises
    ------
    JaxEcgError
        As `delineate` does; and if there is not one rate, or one array of beats, for each record.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> strips = record.signal[: 3 * 3600, 0].reshape(3, 3600)
    >>> [len(table) for table in jaxecg.delineate_batch(strips, record.fs)]
    [8, 8, 8]
    """
    ready = for_each_record(lambda x, rate: array_signal(x, rate, time_scale, unit), signals, fs)
    if beats is not None and len(beats) != len(ready):
        entries = counted(len(beats), "entry", "entries")
        raise JaxEcgError(f"beats has {entries}; give one for each of the records")
    given = None if beats is None else list(beats)
    groups = in_groups(
        lambda own, options: _tables(ready[own], method, given and given[own], options),
        [signal.trace for signal in ready],
        workers,
        KEPT_SAMPLES,
    )
    _warn_if_too_fast([own.too_fast for _, found in groups for own in found])
    return [table for tables, _ in groups for table in tables]


def _tables(
    signals: Sequence[Signal], method: MethodLike, beats: Sequence[Any] | None, options: Options
) -> tuple[list[Table], list[RecordBeats]]:
    """Also gives what the detector found."""
    options = options.serving(look_up(DELINEATORS, method))
    with Stream([signal.trace for signal in signals], options, keep=True) as stream:
        found = detected = beats_in(stream, method)
        if beats is not None:
            given = [_as_beats(r, s.trace.length) for r, s in zip(beats, signals, strict=True)]
            found = [own.with_beats(r) for own, r in zip(found, given, strict=True)]
        series = beat_series(signals, found)
        waves = delineate_series(signals, stream, series, method)
    columns, lead_columns = map(_in_declared_order, (series.columns() | waves.beats, waves.leads))
    lead_spans = iter(waves.lead_rows.spans())
    tables = []
    for signal, span in zip(signals, series.rows.spans(), strict=True):
        own = [next(lead_spans) for _ in range(signal.trace.leads)]
        leads = [Table(lead_columns, rows) for rows in own] if len(own) > 1 else []
        tables.append(Table(columns, span, leads))
    return tables, detected


def _in_declared_order(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: columns[name] for name in BEATS.columns if name in columns}


def _as_beats(beats: ArrayLike, length: int) -> Positions:
    r = as_numbers(beats)
    if r.ndim != 1 or not np.all((r == np.round(r)) & (r >= 0) & (r < length)):
        raise JaxEcgError(f"beats are sample indices: whole numbers from 0 to {length - 1}")
    if np.any(r[1:] <= r[:-1]):
        raise JaxEcgError("beats must ascend without repeats; pass numpy.unique(beats)")
    return r.astype(np.int64)


def denoise(
    signal: ArrayLike,
    fs: float,
    method: MethodLike = "wavelet_morphology",
    *,
    time_scale: float = 1.0,
) -> Float[np.ndarray, "samples ..."]:
    """Remove noise, baseline wander or both from one record.

    Detection and delineation do not need this first.

    Parameters
    ----------
    signal : array_like, (samples,) or (samples, leads)
        The ECG, in any unit, offset and polarity. NaN and infinities are gaps.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`.
    method : str or a result of `jaxecg.method`, default "wavelet_morphology"
        "wavelet_threshold" removes the noise above 22 Hz. "wavelet_baseline" (or "dwt") and
        "morphology_baseline" remove the baseline. "wavelet_morphology" (or "kmeans") does both.
        "dwt:paper" and "kmeans:paper" denoise as those papers print it.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.

    Returns
    -------
    float64 array
        The signal in its own shape and unit. Gaps are NaN.

    Raises
    ------
    JaxEcgError
        If the signal is no array of real numbers of such a shape, the rate or the time scale is
        out of range, or the method is unknown.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> clean = jaxecg.denoise(record.signal + 5, record.fs)
    >>> print(clean.shape == record.signal.shape, abs(clean.mean()) < 0.2)
    True True
    """
    trace = as_trace(signal, fs, time_scale)
    clean = np.empty((trace.leads, trace.length))

    def keep(lead: int, start: int, samples: Float[np.ndarray, " n"]) -> None:
        clean[lead, start : start + len(samples)] = samples

    with Stream([trace], for_one(trace).serving(look_up(DENOISERS, method))) as stream:
        denoise_leads(stream, method, keep)
    return clean.T.reshape(np.shape(signal))
