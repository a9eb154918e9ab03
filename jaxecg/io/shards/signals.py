"""A shard of many short signals that are in memory, written without a step for each channel."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxecg.io.read import Record
from jaxecg.io.shards.reader import checksums
from jaxecg.io.shards.writer import new_shard, write_index
from jaxecg.io.source import Source


def write_signals(path: Path, sources: Sequence[Source], signals: Sequence[Record]) -> None:
    """As float32, under the ids of the sources."""
    length, leads = np.array([own.signal.shape for own in signals], int).reshape(-1, 2).T
    lengths = length.repeat(leads)
    samples = np.concatenate([np.empty(0), *(own.signal.T.ravel() for own in signals)], dtype="<f4")
    records = {
        "id": [source.id for source in sources],
        "source": [source.origin for source in sources],
        "fingerprint": [source.fingerprint for source in sources],
        "first_channel": np.cumsum(leads) - leads,
        "channels": leads,
    }
    channels = {
        "name": [name for own in signals for name in own.leads],
        "unit": [unit for own in signals for unit in own.units],
        "fs": np.repeat([own.fs for own in signals], leads),
        "start": np.cumsum(lengths) - lengths,
        "length": lengths,
    }
    as_they_are = {"gain": 1, "baseline": 0, "has_invalid": False, "invalid": 0, "dtype": "float32"}
    with new_shard(path) as file:
        file["samples/float32"] = samples
        file["checksums/float32"] = np.array(checksums(samples), "<u8")
        write_index(file, "records", records | {"error": "", "presumed_ecg": True, "warnings": ""})
        write_index(file, "channels", channels | as_they_are)
