"""The signals that stages give, as shards of float32."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxecg.engine.signal_columns import Signals
from jaxecg.engine.stage import LeadSink
from jaxecg.io.fingerprints import derived
from jaxecg.io.record import Recording
from jaxecg.io.shards.signals import SignalGroup, write_signals
from jaxecg.io.shards.writer import Entry, writing_shard
from jaxecg.io.sources import Sources
from jaxecg.runs.staging import PartWriter

_PHYSICAL: Any = {"dtype": np.dtype(np.float32), "gain": 1.0, "baseline": 0.0, "invalid": None}


def shard_of_leads(
    writer: PartWriter,
    sources: Sources,
    signals: Signals,
    table: str,
    fill: Callable[[LeadSink], None],
) -> Path:
    """A `Store` that writes the analysed leads as a shard."""
    entries, lengths = [], signals.waveforms.places.length.tolist()
    fingerprints = derived(sources, table, writer.settings)
    for k, (source, length) in enumerate(zip(sources, lengths, strict=True)):
        channels = [
            x._replace(length=length, **_PHYSICAL) for x in signals.kind_of(k).stored.channels
        ]
        entries.append(
            Entry(source._replace(fingerprint=fingerprints[k]), Recording(channels, True))
        )
    with writing_shard(path := writer.new_file(), entries) as shard:
        fill(lambda record, lead, start, x: shard.write(record, lead, start, x.astype(np.float32)))
    return path


def shard_of_groups(
    writer: PartWriter, sources: Sources, table: str, groups: Sequence[SignalGroup]
) -> Path:
    path = writer.new_file()
    write_signals(path, sources, derived(sources, table, writer.settings), groups)
    return path
