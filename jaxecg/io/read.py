"""One file as arrays in physical units."""

import warnings
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxecg.errors import JaxEcgError
from jaxecg.io.discover import only_record
from jaxecg.io.leads import Lead, choose_leads, ecg_channels
from jaxecg.io.readers import open_source
from jaxecg.io.record import Channel, Recording
from jaxecg.io.source import Hints, OpenFiles, as_text, errors_naming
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


def read(
    path: PathLike,
    *,
    lead: Lead = None,
    fs: float | None = None,
    dataset: str | None = None,
    record: str | int | None = None,
) -> Record:
    """Read one recording, in any format that docs/inputs.md lists.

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
    record : str or int, optional
        The id or the row of the record, in a file that holds several.

    Returns
    -------
    Record
        The samples in physical units, with their rate, names and units. What is doubtful about the
        file is in its `warnings`, and is also given to `warnings.warn`.

    Raises
    ------
    JaxEcgError
        If the file is missing or damaged, lacks the lead, or needs `fs`, `dataset` or `record`.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01", lead="II")  # written by `jaxecg demo`
    >>> print(record.signal.shape[1], "lead at", record.fs, "Hz")
    1 lead at 360.0 Hz
    """
    hints = Hints(fs, dataset)
    source = only_record(path, hints, record)
    with closing(OpenFiles()) as files, errors_naming(source.path):
        recording = open_source(source, hints, files)
        groups = _by_rate(recording) if lead is None else [choose_leads(recording, lead)]
        first, *others = map(_as_record, groups)
        doubts = recording.all_warnings()
    for doubt in doubts:
        warnings.warn(f"{as_text(source.path)}: {doubt}", stacklevel=2)
    return replace(first, other_rates=tuple(others), warnings=tuple(doubts))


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
