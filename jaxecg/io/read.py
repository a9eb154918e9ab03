"""One file as arrays in physical units."""

from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxecg.errors import JaxEcgError
from jaxecg.io.discover import PathLike, only_record
from jaxecg.io.leads import Lead, choose_leads, ecg_channels
from jaxecg.io.readers import open_source
from jaxecg.io.record import Channel, Recording
from jaxecg.io.source import Hints, OpenFiles, blaming


@dataclass(frozen=True, eq=False)
class Record:
    """Channels that share a sampling rate."""

    #: In the channels' own units. A gap is NaN.
    signal: Float[np.ndarray, "samples leads"]
    fs: float
    leads: list[str]
    units: list[str]
    #: The file's channels at other rates, a Record for each rate.
    other_rates: tuple["Record", ...] = ()


def read(
    path: PathLike,
    *,
    lead: Lead = None,
    fs: float | None = None,
    dataset: str | None = None,
    record: str | int | None = None,
) -> Record:
    """Read a recording in any supported format.

    Without `lead`, the result holds every channel at the rate of the first ECG lead. `lead` is a
    name, an index, a list of them, or "all" for all ECG leads. `fs` is the rate in Hz of a file
    that states none. In a file of several arrays or records, `dataset` and `record` choose one.
    """
    hints = Hints(fs, dataset)
    source = only_record(path, hints, record)
    with closing(OpenFiles()) as files, blaming(source.path):
        recording = open_source(source, hints, files)
        groups = _by_rate(recording) if lead is None else [choose_leads(recording, lead)]
        first, *others = map(_as_record, groups)
    return replace(first, other_rates=tuple(others))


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
    signal = np.stack([channel.physical() for channel in channels]).T
    names, units = [c.name for c in channels], [c.unit for c in channels]
    return Record(signal, float(channels[0].fs), names, units)
