"""`delineate` and `delineate_batch`."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxecg.api.beats import warn_if_too_fast
from jaxecg.api.table import Table
from jaxecg.engine.arrays import as_numbers, for_each_record
from jaxecg.engine.execution import assemble, execute
from jaxecg.engine.options import Options, for_one
from jaxecg.engine.signals import Signal, array_signal
from jaxecg.engine.threads import KEPT_SAMPLES, in_groups
from jaxecg.errors import JaxEcgError
from jaxecg.methods.choice import MethodLike
from jaxecg.stages import tables_of
from jaxecg.stages.delineate import Delineate
from jaxecg.stages.detect import Detect
from jaxecg.words import counted

_TABLES = {table.name: table for table in tables_of([Detect, Delineate])}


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
        A row for each beat, with the columns of the `beats` table in `jaxecg manual formats`:
        points as sample indices, intervals in ms and amplitudes in mV. What is absent is NaN. With
        several leads the points are global, and ``table.leads`` has each lead's own.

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
    ready = _with_beats(array_signal(signal, fs, time_scale, unit), beats)
    (table,), too_fast = _tables([ready], method, for_one(ready.waveform))
    warn_if_too_fast(too_fast)
    return table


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
    ready = ready if beats is None else list(map(_with_beats, ready, beats))
    groups = in_groups(
        lambda part, options: _tables(ready[part], method, options), ready, workers, KEPT_SAMPLES
    )
    warn_if_too_fast([group_flags for _, too_fast in groups for group_flags in too_fast])
    return [table for tables, _ in groups for table in tables]


def _tables(
    signals: Sequence[Signal], method: MethodLike, options: Options
) -> tuple[list[Table], list[bool]]:
    """The table of waves of each signal, and whether each heart is too fast."""
    stages = Detect(method), Delineate(method)
    work = execute(stages, signals, options)
    series, lead_rows = work.findings["detect"].series, work.findings["delineate"].lead_rows
    columns, lead_spans = assemble(_TABLES["beats"], stages, work), iter(lead_rows.spans())
    if len(lead_rows.counts) > len(signals):
        lead_columns = assemble(_TABLES["lead_waves"], stages, work)
    tables = []
    for signal, span in zip(signals, series.rows.spans(), strict=True):
        spans_by_lead = [next(lead_spans) for _ in range(signal.waveform.leads)]
        leads = (
            [Table(lead_columns, rows) for rows in spans_by_lead] if len(spans_by_lead) > 1 else []
        )
        tables.append(Table(columns, span, leads))
    return tables, series.detected.too_fast.tolist()


def _with_beats(signal: Signal, beats: ArrayLike | None) -> Signal:
    if beats is None:
        return signal
    r, length = as_numbers(beats), signal.waveform.length
    if r.ndim != 1 or not np.all((r == np.round(r)) & (r >= 0) & (r < length)):
        raise JaxEcgError(f"beats are sample indices: whole numbers from 0 to {length - 1}")
    if np.any(r[1:] <= r[:-1]):
        raise JaxEcgError("beats must ascend without repeats; pass numpy.unique(beats)")
    return signal._replace(beats=r.astype(np.int64))
