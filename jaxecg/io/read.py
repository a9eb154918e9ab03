"""One file as arrays in physical units."""

import datetime as dt
import math
import warnings
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxecg.errors import JaxEcgError, not_negative, positive
from jaxecg.io.discover import only_record
from jaxecg.io.given.hints import Names, user_hints
from jaxecg.io.leads import Lead, choose_leads, ecg_channels
from jaxecg.io.readers import open_source
from jaxecg.io.readers.joining import stretch
from jaxecg.io.record import Channel, Recording
from jaxecg.io.source import OpenFiles, as_text, errors_naming
from jaxecg.io.storage.addresses import PathLike


@dataclass(frozen=True, eq=False)
class Record:
    """The channels of a recording that share a sampling rate. `read` returns it.

    Attributes
    ----------
    signal : float64 array, (samples, leads)
        The samples, in each channel's own unit. A gap is NaN.
    fs : float
        The sampling rate, in Hz.
    leads : list of str
        The name of each channel; empty if the file gives none.
    units : list of str
        The unit of each channel, as the file spells it.
    other_rates : tuple of Record
        The file's channels at other rates, with a Record for each rate.
    warnings : tuple of str
        What is doubtful about the file, such as a bad checksum or a missing end.
    start_time : datetime.datetime, datetime.time or None
        That of the first sample, if the file states it. Some state only the time of day.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> print(record.fs, record.leads, record.units, record.other_rates)
    360.0 ['ii'] ['mV'] ()
    """

    signal: Float[np.ndarray, "samples leads"]
    fs: float
    leads: list[str]
    units: list[str]
    other_rates: tuple["Record", ...] = ()
    warnings: tuple[str, ...] = ()
    start_time: dt.datetime | dt.time | None = None


def read(
    path: PathLike,
    *,
    lead: Lead = None,
    fs: float | None = None,
    dataset: str | None = None,
    ids: Names = None,
    lead_names: Names = None,
    unit: str | None = None,
    record: str | int | None = None,
    start_s: float = 0.0,
    stop_s: float | None = None,
) -> Record:
    """Read one recording, in any format that `jaxecg manual inputs` lists.

    Parameters
    ----------
    path : str or path-like
        The file, or its fsspec address. A WFDB record may be named without an extension.
    lead : str, int or a list of them, optional
        Names, indices from 0, or "all" for all ECG leads. By default every channel is read, ECG or
        not, and the result has the rate of the first ECG lead.
    fs : float, optional
        The sampling rate in Hz of files that state none. It must not contradict one that does.
    dataset : str, optional
        The array to read in an HDF5, .npz or .mat file that holds several.
    ids : path-like, str or list, optional
        The ids of an array's records, in its order: a list, a file that lists them, a table's
        column as "exams.csv:exam_id", or the name of an entry in the array's own file.
    lead_names : list of str, or path-like, optional
        The names of channels that have none, or a file that lists them.
    unit : str, optional
        The unit of leads that state none, such as "mV", or the step of one count, as "4.88 uV".
    record : str or int, optional
        The id or the row of the record, in a file that holds several.
    start_s : float, default 0
        Read only the samples from this time on, in seconds from the record's start.
    stop_s : float, optional
        Read only those before this time; by default up to the end. The checksums of a WFDB
        record need all its samples, so they are not checked for a part of it.

    Returns
    -------
    Record
        The samples in physical units, with their rate, names and units. What is doubtful about the
        file is in its `warnings`, and is also given to `warnings.warn`.

    Raises
    ------
    JaxEcgError
        If the file is missing or damaged, lacks the lead, or needs `fs`, `dataset` or `record`; or
        if it has no sample between `start_s` and `stop_s`.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01", lead="II")  # written by `jaxecg demo`
    >>> print(record.signal.shape[1], "lead at", record.fs, "Hz")
    1 lead at 360.0 Hz
    """
    hints, start_s = (
        user_hints(fs, dataset, ids, lead_names, unit),
        not_negative("start_s", start_s),
    )
    if stop_s is not None and stop_s != math.inf and positive("stop_s", stop_s) <= start_s:
        raise JaxEcgError(
            f"stop_s is {stop_s:g}, and must come after start_s, which is {start_s:g}"
        )
    source = only_record(path, hints, record)
    with closing(OpenFiles()) as files, errors_naming(source.path):
        recording = open_source(source, hints, files)
        groups = _by_rate(recording) if lead is None else [choose_leads(recording, lead)]
        parts = [[_between(channel, start_s, stop_s) for channel in group] for group in groups]
        if (whole := groups[0][0]).length and not parts[0][0].length:
            raise JaxEcgError(
                f"it lasts {whole.length / whole.fs:g} s, and has no sample in that span; correct "
                "start_s and stop_s"
            )
        first, *others = map(_as_record, parts)
        is_whole = parts[0][0].length == whole.length
        doubts = recording.all_warnings() if is_whole else list(recording.warnings)
        stated = recording.stated(identifiers=True, with_events=False)
    for doubt in doubts:
        warnings.warn(f"{as_text(source.path)}: {doubt}", stacklevel=2)
    skipped_s = math.ceil(round(start_s * whole.fs, 6)) / whole.fs
    start = stated.starting(stated.date, stated.time, skipped_s).start
    return replace(first, other_rates=tuple(others), warnings=tuple(doubts), start_time=start)


def _between(channel: Channel, start_s: float, stop_s: float | None) -> Channel:
    start, stop = (
        math.ceil(round(min(seconds * channel.fs, channel.length), 6))
        for seconds in (start_s, stop_s or math.inf)
    )
    return stretch(channel, start, stop)


def _by_rate(recording: Recording) -> list[list[Channel]]:
    if not recording.channels:
        raise JaxEcgError("it holds no signals; leave it out")
    first = (ecg_channels(recording) or recording.channels)[0]
    groups: dict[tuple[float, int], list[Channel]] = defaultdict(
        list, {(first.fs, first.length): []}
    )
    for channel in recording.channels:
        groups[channel.fs, channel.length].append(channel)
    return list(groups.values())


def _as_record(channels: list[Channel]) -> Record:
    signal = np.empty((len(channels), channels[0].length)).T
    for channel, column in zip(channels, signal.T, strict=True):
        channel.physical(out=column)
    names, units = [c.name for c in channels], [c.unit for c in channels]
    return Record(signal, float(channels[0].fs), names, units)
