"""`analyse` and `analyse_batch`: the stages of a run on arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxecg.analysis.table import Table
from jaxecg.engine.arrays import for_each_record
from jaxecg.engine.options import ONE_SHAPE, Options, for_one
from jaxecg.engine.signals import StoredLeads, array_signal
from jaxecg.engine.threads import KEPT_SAMPLES, in_groups
from jaxecg.errors import JaxEcgError
from jaxecg.io.read import Record
from jaxecg.io.source import Hints, Source
from jaxecg.methods.choice import MethodLike
from jaxecg.methods.hrv.parameters import WINDOW_S
from jaxecg.runs.job import Job
from jaxecg.runs.stages import tables_of
from jaxecg.runs.stages.applying import apply_stages
from jaxecg.runs.stages.interface import OpenRecord, Rows
from jaxecg.tables import ResultTable
from jaxecg.words import one_each

_NO_FILE = Source("", "", "", "array")


@dataclass(frozen=True, eq=False)
class Analysis:
    """The tables that `jaxecg.run` would write. `analyse` and `analyse_batch` return them.

    docs/formats.md describes the columns. Here `record` is the record's number among the signals,
    a null is NaN, and the columns about files are left out. A table that was not asked for is
    None.

    Attributes
    ----------
    records : Table
        A row for each record, with its status and its summary.
    beats : Table
        A row for each beat.
    unusable : Table
        A row for each span that is missing, held at one value or too noisy.
    lead_waves : Table or None
        With `waves` and several leads: a row for each beat in each lead.
    episodes : Table or None
        With `rhythm`: a row for each fibrillation, pause, and run of V or S beats.
    hrv : Table or None
        With `hrv`: a row for each window.
    measurements : Table or None
        With `measure`: a row for each record, with its global intervals and axes.
    lead_measurements : Table or None
        With `measure`: a row for each lead, with its wave heights and ST levels.
    median_beats : list of Record, or None
        With `measure`: each record's median beat in float32, or None if it has none.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxecg
    >>> found = jaxecg.analyse(np.zeros(3600), 360, rhythm=True)
    >>> print(found.records["status"], found.records["af_share"], len(found.beats), found.hrv)
    ['no_ecg'] [nan] 0 None
    """

    records: Table
    beats: Table
    unusable: Table
    lead_waves: Table | None = None
    episodes: Table | None = None
    hrv: Table | None = None
    measurements: Table | None = None
    lead_measurements: Table | None = None
    median_beats: list[Record | None] | None = None


def analyse(
    signal: ArrayLike,
    fs: float,
    *,
    waves: bool = False,
    rhythm: bool = False,
    hrv: bool = False,
    hrv_window_s: float = WINDOW_S,
    measure: bool = False,
    leads: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
    method: MethodLike = "fusion",
    time_scale: float = 1.0,
) -> Analysis:
    """Find the beats of one record, and whatever else is asked for, as the tables of a run.

    Parameters
    ----------
    signal : array_like, (samples,) or (samples, leads)
        The ECG, in any unit, offset and polarity. NaN and infinities are gaps. All leads are used.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`.
    waves : bool, default False
        Also find P, QRS and T, with their intervals and amplitudes.
    rhythm : bool, default False
        Also label the beats, and find fibrillation, pauses and runs of ectopic beats.
    hrv : bool, default False
        Also measure heart rate variability. It implies `rhythm`.
    hrv_window_s : float, default 300
        The length of its windows, in seconds.
    measure : bool, default False
        Also make a median beat, and measure its global intervals, axes, heights and ST levels.
    leads : str or sequence of str, optional
        A name for each lead, for the tables. By default the leads are numbered from 0. `measure`
        needs the names of the limb leads, such as "I" and "aVF", for the axes.
    unit : str or sequence of str, optional
        The voltage unit of the samples, such as "mV" or "uV", or one for each lead. Without a
        voltage unit the amplitudes are NaN.
    method : str or a result of `jaxecg.method`, default "fusion"
        A detector of `detect`. With `waves` it must be one of `delineate`.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.

    Returns
    -------
    Analysis
        The tables. A record without usable ECG has the status "no_ecg", and a message.

    Raises
    ------
    JaxEcgError
        As `detect` does; and if there is not one name or unit for each lead, or the window is out
        of range.

    See Also
    --------
    analyse_batch : The same for many records, far faster than a loop.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> found = jaxecg.analyse(record.signal, record.fs, hrv=True)
    >>> print(found.beats["label"][:3], found.records["af_share"], found.hrv["start_s"])
    ['N' 'V' 'N'] [0.] [0.]
    """
    records = [opened_array(signal, fs, time_scale, unit, leads)]
    asked = {"waves": waves, "rhythm": rhythm, "hrv": hrv, "hrv_window_s": hrv_window_s}
    options = for_one(records[0].signal.trace)
    return analysed(
        records, options, 1, measure=measure, method=method, time_scale=time_scale, **asked
    )


def analyse_batch(
    signals: Iterable[ArrayLike],
    fs: float | Sequence[float],
    *,
    waves: bool = False,
    rhythm: bool = False,
    hrv: bool = False,
    hrv_window_s: float = WINDOW_S,
    measure: bool = False,
    leads: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
    method: MethodLike = "fusion",
    time_scale: float = 1.0,
    workers: int | None = None,
) -> Analysis:
    """Analyse many records into one set of tables. Each record's rows equal those of `analyse`.

    Parameters
    ----------
    signals : list of array_like, or an array of (records, samples) or (records, samples, leads)
        The records. Those of a list may differ in length and in their number of leads.
    fs : float or sequence of float
        The sampling rate in Hz, or one for each record.
    waves : bool, default False
        Also find P, QRS and T, with their intervals and amplitudes.
    rhythm : bool, default False
        Also label the beats, and find fibrillation, pauses and runs of ectopic beats.
    hrv : bool, default False
        Also measure heart rate variability. It implies `rhythm`.
    hrv_window_s : float, default 300
        The length of its windows, in seconds.
    measure : bool, default False
        Also make a median beat, and measure its global intervals, axes, heights and ST levels.
    leads : str or sequence of str, optional
        A name for each lead, for the tables. By default the leads are numbered from 0. `measure`
        needs the names of the limb leads, such as "I" and "aVF", for the axes.
    unit : str or sequence of str, optional
        The voltage unit of the samples, such as "mV" or "uV", or one for each lead. Without a
        voltage unit the amplitudes are NaN.
    method : str or a result of `jaxecg.method`, default "fusion"
        A detector of `detect`. With `waves` it must be one of `delineate`.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.
    workers : int, optional
        The most cores to use. By default it is all that the process may run on.

    Returns
    -------
    Analysis
        The tables, in which the column `record` counts the signals from 0.

    Raises
    ------
    JaxEcgError
        As `analyse` does, with the number of the record; and if there is not one rate for each.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> strips = record.signal[: 3 * 3600, 0].reshape(3, 3600)
    >>> found = jaxecg.analyse_batch(strips, record.fs, rhythm=True)
    >>> print(found.records["record"], found.records["beats"], found.records["af_share"])
    [0 1 2] [8 8 8] [0. 0. 0.]
    """
    records = for_each_record(
        lambda x, rate: opened_array(x, rate, time_scale, unit, leads), signals, fs
    )
    asked = {"waves": waves, "rhythm": rhythm, "hrv": hrv, "hrv_window_s": hrv_window_s}
    return analysed(
        records, None, workers, measure=measure, method=method, time_scale=time_scale, **asked
    )


def analyse_leads(leads: StoredLeads, time_scale: float, **settings: Any) -> Analysis:
    """`analyse` for channels that are read piece by piece."""
    record = OpenRecord(_NO_FILE, leads, leads.signal(time_scale))
    return analysed([record], ONE_SHAPE, time_scale=time_scale, **settings)


def lead_names(names: str | Sequence[str] | None, count: int) -> list[str]:
    listed = range(count) if names is None else [names] if isinstance(names, str) else names
    if len(listed) != count:
        raise JaxEcgError(one_each(len(listed), "name", count, "lead"))
    return list(map(str, listed))


def opened_array(
    samples: ArrayLike,
    fs: float,
    time_scale: float,
    unit: str | Sequence[str] | None,
    names: str | Sequence[str] | None,
) -> OpenRecord:
    signal = array_signal(samples, fs, time_scale, unit)
    return OpenRecord(_NO_FILE, StoredLeads([], "", lead_names(names, signal.trace.leads)), signal)


def analysed(
    records: Sequence[OpenRecord], options: Options | None, workers: int | None = 1, **settings: Any
) -> Analysis:
    """Without `options` they are those that suit a batch."""
    several = any(record.signal.trace.leads > 1 for record in records)
    job = Job("results", Hints(), lead="all" if several else 0, **settings)
    tables = tables_of(job)

    def parts_of(group: slice, suitable: Options) -> dict[str, list[Any]]:
        own, parts = records[group], {}
        own_job = replace(job, options=options or suitable)
        if (outputs := apply_stages(own_job, own)) is None:
            raise next(record.leads.error for record in own if record.leads.error)
        for table in tables:
            given: Any = [own.tables[table.name] for own in outputs if table.name in own.tables]
            if table.is_shards:
                parts[table.name] = given[0]
                continue
            columns = {name: x for rows in given for name, x in rows.columns.items()}
            numbers = range(group.start, group.stop)
            parts[table.name] = [_keys(table, given[0], own, numbers) | columns]
        return parts

    groups = in_groups(parts_of, [record.signal.trace for record in records], workers, KEPT_SAMPLES)
    parts = {table.name: [x for own in groups for x in own[table.name]] for table in tables}
    return Analysis(**{table.name: _joined(table, parts[table.name]) for table in tables})


def _keys(
    table: ResultTable, rows: Rows, records: Sequence[OpenRecord], numbers: range
) -> dict[str, np.ndarray]:
    keys = {"record": np.array(numbers, np.int64)}
    if "lead" in table.keys:
        keys["record"] = keys["record"].repeat([len(own.leads.names) for own in records])
        keys["lead"] = np.array([name for own in records for name in own.leads.names], str)
    return keys if rows.counts is None else {k: x.repeat(rows.counts) for k, x in keys.items()}


def _joined(table: ResultTable, parts: list[Any]) -> Any:
    if table.is_shards:
        return parts
    names = [name for name in table.columns if name in parts[0]]
    return Table(
        {name: np.concatenate([own[name] for own in parts]) for name in names}, slice(None)
    )
