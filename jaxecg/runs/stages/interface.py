"""What a stage is given, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxecg.engine.signals import Signal, StoredLeads
from jaxecg.engine.stream import Stream
from jaxecg.io.read import Record
from jaxecg.io.source import Source
from jaxecg.runs.job import Job


class OpenRecord(NamedTuple):
    source: Source
    leads: StoredLeads
    signal: Signal
    #: Why the signal is empty, for a file without an ECG channel.
    no_channel: str = ""


class Work(NamedTuple):
    records: Sequence[OpenRecord]
    #: Their samples, which are sent to a device once for all stages.
    stream: Stream
    job: Job
    #: Gives a path at which a stage may write a shard.
    new_file: Callable[[], Path]

    @property
    def signals(self) -> list[Signal]:
        return [record.signal for record in self.records]


class Rows(NamedTuple):
    """A stage's columns of one table, for all records in turn."""

    columns: Mapping[str, Any]
    #: The rows of each record, or of each lead of each record in a table by lead. None is one each.
    counts: Int[np.ndarray, " groups"] | Sequence[int] | None = None


class Output(NamedTuple):
    #: By table: its rows, the path of its shard, or a short signal (or None) for each record.
    tables: Mapping[str, Rows | Path | list[Record | None]]
    #: For the stages that need this one.
    findings: Any = None
