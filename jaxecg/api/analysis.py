"""`analyse` and `analyse_batch`: the stages of a run on arrays."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxecg.api.keywords import check_keywords, with_stage_options
from jaxecg.api.table import Table
from jaxecg.engine.arrays import for_each_record
from jaxecg.engine.execution import assemble, execute
from jaxecg.engine.options import Options, for_one
from jaxecg.engine.signals import Signal, StoredLeads, array_signal
from jaxecg.engine.threads import KEPT_SAMPLES, in_groups
from jaxecg.errors import JaxEcgError
from jaxecg.io.read import Record
from jaxecg.io.results.coded import plain
from jaxecg.io.shards.signals import SignalGroup
from jaxecg.methods.choice import MethodLike
from jaxecg.stages import tables_of
from jaxecg.stages.given import TableStage
from jaxecg.stages.own import OwnStage
from jaxecg.stages.own.choosing import all_stages, tried
from jaxecg.tables import ResultTable
from jaxecg.words import one_each


@dataclass(frozen=True, eq=False)
class Analysis:
    """The tables that `jaxecg.run` would write. `analyse` and `analyse_batch` return them.

    `jaxecg manual formats` describes the columns. Here `record` is the record's number among the
    signals, a null is NaN, and the columns about files are left out. A table that was not asked for
    is None. The table of a `per_window` stage is an attribute with the stage's name.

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
        With `rhythm`: a row for each spell of a rhythm, each pause, and each run of V or S beats.
    hrv : Table or None
        With `hrv`: a row for each window.
    measurements : Table or None
        With `measure`: a row for each record, with its global intervals and axes.
    lead_measurements : Table or None
        With `measure`: a row for each lead, with its wave heights and ST levels.
    median_beats : list of Record, or None
        With `measure`: each record's median beat in float32, or None if it has none.
    hours : Table or None
        With `rhythm`: a row for each hour of each record.
    shapes : Table or None
        With `rhythm`: a row for each group of beats that look alike.
    heart_rate : Table or None
        With `heart_rate_hz`: a row for each step of the evenly sampled heart rate.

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
    hours: Table | None = None
    shapes: Table | None = None
    heart_rate: Table | None = None


@with_stage_options("stages", in_memory=True)
def analyse(
    signal: ArrayLike,
    fs: float,
    *,
    stages: Iterable[OwnStage] | None = None,
    leads: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
    method: MethodLike = "fusion",
    time_scale: float = 1.0,
    **options: Any,
) -> Analysis:
    """Find the beats of one record, and whatever else is asked for, as the tables of a run.

    Parameters
    ----------
    signal : array_like, (samples,) or (samples, leads)
        The ECG, in any unit, offset and polarity. NaN and infinities are gaps. All leads are used.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`.
    stages : list of stages, optional
        Stages of your own, from `per_beat` and `per_window`.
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
    check_keywords(analyse, options)
    ready = named_signal(signal, fs, time_scale, unit, leads)
    return analysed(
        [ready], for_one(ready.waveform), 1, stages, method=method, time_scale=time_scale, **options
    )


@with_stage_options("stages", in_memory=True)
def analyse_batch(
    signals: Iterable[ArrayLike],
    fs: float | Sequence[float],
    *,
    stages: Iterable[OwnStage] | None = None,
    leads: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
    method: MethodLike = "fusion",
    time_scale: float = 1.0,
    workers: int | None = None,
    **options: Any,
) -> Analysis:
    """Analyse many records into one set of tables. Each record's rows equal those of `analyse`.

    Parameters
    ----------
    signals : list of array_like, or an array of (records, samples) or (records, samples, leads)
        The records. Those of a list may differ in length and in their number of leads.
    fs : float or sequence of float
        The sampling rate in Hz, or one for each record.
    stages : list of stages, optional
        Stages of your own, from `per_beat` and `per_window`.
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
    check_keywords(analyse_batch, options)
    ready = for_each_record(
        lambda x, rate: named_signal(x, rate, time_scale, unit, leads), signals, fs
    )
    return analysed(ready, None, workers, stages, method=method, time_scale=time_scale, **options)


def lead_names(names: str | Sequence[str] | None, count: int) -> list[str]:
    listed = range(count) if names is None else [names] if isinstance(names, str) else names
    if len(listed) != count:
        raise JaxEcgError(one_each(len(listed), "name", count, "lead"))
    return list(map(str, listed))


def named_signal(
    samples: ArrayLike,
    fs: float,
    time_scale: float,
    unit: str | Sequence[str] | None,
    names: str | Sequence[str] | None,
) -> Signal:
    signal = array_signal(samples, fs, time_scale, unit)
    return Signal(*signal[:3], StoredLeads([], "", lead_names(names, signal.waveform.leads)))


def analysed(
    signals: Sequence[Signal],
    options: Options | None,
    workers: int | None = 1,
    user_stages: Any = None,
    **settings: Any,
) -> Analysis:
    """The stages' tables for these signals. Without `options`, those that suit a batch are used."""
    stages, user_stages = all_stages(settings, user_stages)
    stages = [_with_table(x, len(signals)) if isinstance(x, TableStage) else x for x in stages]
    stages += tried(user_stages, lambda: ((x.fs, x.waveform.leads) for x in signals))
    tables = tables_of(stages, any(signal.waveform.leads > 1 for signal in signals))

    def parts_of(group: slice, suitable: Options) -> list[Any]:
        def ids() -> list[str]:
            return list(map(str, range(group.start, group.stop)))

        work = execute(stages, signals[group], options or suitable, stops_at_damage=True, ids=ids)
        for error in work.signals.errors().values():
            raise error
        numbers = np.arange(group.start, group.stop)
        assembled = [assemble(table, stages, work, numbers) for table in tables]
        assembled = [_each_signal(x, len(numbers)) if isinstance(x, list) else x for x in assembled]
        return [
            [text for record_notes in work.signals.notes.values() for text in record_notes],
            *assembled,
        ]

    notes, *parts = zip(*in_groups(parts_of, signals, workers, KEPT_SAMPLES), strict=True)
    joined = {table.name: _joined(table, x) for table, x in zip(tables, parts, strict=True)}
    for text in dict.fromkeys(chain(*(signal.stored.warnings for signal in signals), *notes)):
        warnings.warn(text, stacklevel=3)
    analysis = Analysis(joined["records"], joined["beats"], joined["unusable"])
    vars(analysis).update(joined)
    return analysis


def _with_table(stage: TableStage, records: int) -> TableStage:
    """The stage with its user's table, by record number. A single record may have any id there."""
    from jaxecg.io.given.records import matched

    ids = dict.fromkeys(map(str, range(records)), "")
    named = stage.read(ids)
    given = matched({"0": named.popitem()[1]} if len(named) == records == 1 else named, ids)
    for message in given.unknown.values():
        raise JaxEcgError(f"{message.rpartition('; ')[0]}; number the signals from 0")
    return stage.holding(given)


def _each_signal(groups: Sequence[SignalGroup], records: int) -> list[Record | None]:
    by_record = dict(pair for group in groups for pair in group.as_records())
    return [by_record.get(record) for record in range(records)]


def _joined(table: ResultTable, parts: Sequence[Any]) -> Any:
    if table.is_shards:
        return [signal for part in parts for signal in part]
    return Table({name: _column([part[name] for part in parts]) for name in parts[0]}, slice(None))


def _column(parts: Sequence[Any]) -> np.ndarray:
    arrays = list(map(plain, parts))
    return np.concatenate(arrays) if len(arrays) > 1 else np.array(arrays[0])
