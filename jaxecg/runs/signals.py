"""The signals that stages give, as shards of float32."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from jaxecg.engine.signals import Signal
from jaxecg.engine.stage import LeadSink
from jaxecg.io.fingerprints import derived
from jaxecg.io.read import Record
from jaxecg.io.record import Recording
from jaxecg.io.shards.signals import write_signals
from jaxecg.io.shards.writer import Entry, writing_shard
from jaxecg.io.source import Source
from jaxecg.runs.staging import PartWriter


def shard_of_leads(
    writer: PartWriter,
    sources: Sequence[Source],
    signals: Sequence[Signal],
    table: str,
    fill: Callable[[LeadSink], None],
) -> Path:
    """A `Store`."""
    entries = map(_entry, derived(sources, table, writer.settings), signals)
    with writing_shard(path := writer.new_file(), list(entries)) as shard:
        fill(lambda record, lead, start, x: shard.write(record, lead, start, x.astype(np.float32)))
    return path


def _entry(source: Source, signal: Signal) -> Entry:
    channels = [
        channel._replace(dtype=np.dtype(np.float32), gain=1.0, baseline=0.0, invalid=None)
        for channel in signal.stored.channels
    ]
    return Entry(source, Recording(channels, presumed_ecg=True))


def shard_of_records(
    writer: PartWriter, sources: Sequence[Source], table: str, records: Sequence[Record | None]
) -> Path:
    kept = [own for own, record in zip(sources, records, strict=True) if record]
    path = writer.new_file()
    write_signals(path, derived(kept, table, writer.settings), list(filter(None, records)))
    return path
