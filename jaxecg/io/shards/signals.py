"""A shard of many short signals that are in memory, written without a step for each."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.io.read import Record
from jaxecg.io.results.coded import Coded
from jaxecg.io.shards.samples import BLOCK, checksums
from jaxecg.io.shards.writer import new_shard, write_index
from jaxecg.io.sources import Sources


class SignalGroup(NamedTuple):
    """Signals of one length and with the same leads."""

    records: Int[np.ndarray, " records"]
    #: They stay in the parts that they were computed in. Each is (records, leads, samples).
    parts: Sequence[Float[np.ndarray, "_ _ _"]]
    fs: Float[np.ndarray, " records"]
    names: Sequence[str]
    #: The unit of each lead of each record in turn.
    units: Coded

    def as_records(self) -> Iterator[tuple[int, Record]]:
        signals = (lead.T.copy("K") for part in self.parts for lead in part)
        units = self.units.array().reshape(-1, len(self.names)).tolist()
        for record, *facts in zip(
            self.records.tolist(), signals, self.fs.tolist(), units, strict=True
        ):
            yield record, Record(facts[0], facts[1], list(self.names), facts[2])


def write_signals(
    path: Path, sources: Sources, fingerprints: Sequence[str], groups: Sequence[SignalGroup]
) -> None:
    """Writes the signals as a shard of float32, in the order and with the ids of the sources."""
    leads = np.zeros(len(sources), int)
    for group in groups:
        leads[group.records] = len(group.names)
    first, kept = np.cumsum(leads) - leads, np.flatnonzero(leads)
    records = {
        "id": sources.text("id")[kept],
        "source": sources.text("origin")[kept],
        "fingerprint": np.array(fingerprints, "S")[kept],
        "first_channel": first[kept],
        "channels": leads[kept],
    }
    as_they_are = {"gain": 1, "baseline": 0, "has_invalid": False, "invalid": 0, "dtype": "float32"}
    parts = [np.ascontiguousarray(x, "<f4").ravel() for group in groups for x in group.parts]
    with new_shard(path) as file:
        samples = file.create_dataset("samples/float32", (sum(map(len, parts)),), "<f4")
        for start, part in zip(np.cumsum([0, *map(len, parts)]).tolist(), parts, strict=False):
            samples[start : start + len(part)] = part
        file["checksums/float32"] = np.array(_checksums(parts), "<u8")
        write_index(file, "records", records | {"error": "", "presumed_ecg": True, "warnings": ""})
        write_index(file, "channels", _channels(groups, first, leads.sum()) | as_they_are)


def _channels(
    groups: Sequence[SignalGroup], first: Int[np.ndarray, " records"], count: np.integer
) -> dict[str, np.ndarray]:
    names = units = Coded([""], np.zeros(count, np.int32))
    fs, (starts, lengths), start = np.zeros(count), np.zeros((2, count), int), 0
    for group in groups:
        leads, length = group.parts[0].shape[1:]
        rows = (first[group.records, None] + np.arange(leads)).ravel()
        names = names.replaced(rows, Coded.of(group.names).take(np.arange(len(rows)) % leads))
        units = units.replaced(rows, group.units)
        fs[rows], lengths[rows] = group.fs.repeat(leads), length
        starts[rows], start = start + length * np.arange(len(rows)), start + length * len(rows)
    name, unit = (np.array([word.encode() for word in x.values])[x.codes] for x in (names, units))
    return {"name": name, "unit": unit, "fs": fs, "start": starts, "length": lengths}


def _checksums(parts: Sequence[Float[np.ndarray, " _"]]) -> list[int]:
    """The block checksums of the parts, laid end to end."""
    sums: list[int] = []
    begun = np.empty(0, "<f4")
    for part in parts:
        begun, rest = np.append(begun, part[: BLOCK - len(begun)]), part[BLOCK - len(begun) :]
        if len(begun) == BLOCK:
            whole = len(rest) // BLOCK * BLOCK
            sums += checksums(begun) + checksums(rest[:whole])
            begun = rest[whole:]
    return sums + checksums(begun)
