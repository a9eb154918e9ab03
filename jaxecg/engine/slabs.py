"""Opening and reading the records of a shard as slabs of many that are alike.

Checking twelve channels and choosing among them takes longer than reading ten seconds of each. So
that is done for the first record of each layout. The others differ only in place, length and gain.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxecg.engine.ragged import groups_of
from jaxecg.engine.signals import Signal, StoredLeads
from jaxecg.engine.waveforms import PerWaveform, Slab
from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import millivolts_per
from jaxecg.io.record import MAX_SAMPLES
from jaxecg.io.shards.reader import Shard, warnings_of
from jaxecg.io.shards.samples import corrupt
from jaxecg.io.source import OpenFiles, explain

PerLead = Float[np.ndarray, "records leads"]


class ShardLeads(StoredLeads, Slab):
    """The same leads of records of one layout. `channels` are those of the first."""

    def __init__(
        self, first: StoredLeads, files: OpenFiles, path: str, entries: np.ndarray
    ) -> None:
        super().__init__(first.channels, path, first.names)
        self.ground, self.numbers, self._entries = first.ground, first.numbers, entries
        self.is_presumed, self.has_others = first.is_presumed, first.has_others
        self._shard = partial(files.get, path, Shard)
        numbers = entries["first_channel"][:, None] + np.array(first.numbers)
        table = self._shard().channels
        self._starts, self._gains = table["start"][numbers], table["gain"][numbers]
        # A unit that the user gives may hold a factor.
        self._gains *= [channel.gain for channel in first.channels] / self._gains[0]
        self._zeros, self.lengths = table["baseline"][numbers], table["length"][numbers[:, 0]]
        self._sums = self._shard().channel_sums[numbers]
        self._errors: dict[int, JaxEcgError] = {}

    def gains(self) -> PerLead:
        return abs(self._gains)

    def baselines(self) -> PerLead:
        return self._zeros * np.sign(self._gains)

    def errors(self) -> dict[int, JaxEcgError]:
        return self._errors

    def all_warnings(self) -> dict[int, list[str]]:
        if "warnings" not in (self._entries.dtype.names or ()):
            return {}
        slab_rows = np.flatnonzero(self._entries["warnings"] != b"").tolist()
        return {k: list(warnings_of(self._entries[k])) for k in slab_rows}

    def are_adjacent(
        self, slab_rows: PerWaveform, firsts: PerWaveform, counts: PerWaveform
    ) -> Bool[np.ndarray, "waveforms leads"]:
        starts = self._starts[slab_rows] + firsts[:, None]
        return _follow(starts.ravel(), counts.repeat(starts.shape[1])).reshape(starts.shape)

    def read_into(
        self,
        target: Shaped[np.ndarray, " all"],
        places: Int[np.ndarray, "waveforms leads"],
        slab_rows: PerWaveform,
        firsts: PerWaveform,
        counts: PerWaveform,
    ) -> None:
        """Reads stretches of these records into `target`.

        What is adjacent in the shard and in the target is read at once.
        """
        leads, is_whole = places.shape[1], counts == self.lengths[slab_rows]
        starts, counts = (self._starts[slab_rows] + firsts[:, None]).ravel(), counts.repeat(leads)
        flat, sums = places.ravel(), (self._sums[slab_rows] * is_whole[:, None]).ravel()
        first = np.flatnonzero(~(_follow(starts, counts) & _follow(flat, counts)))
        stop = np.append(first[1:], len(flat))
        runs = flat[first], starts[first], np.add.reduceat(counts, first)
        try:
            samples = self._shard().samples(self.channels[0].dtype.name)
            left = samples.read_into(target, *runs, sums[first] * (stop - first == 1))
        except Exception:
            left = list(range(len(first)))
        # Lead by lead, so that damage is blamed only on the records that it touches.
        for k in (position for run in left for position in range(first[run], stop[run])):
            self._read_one(
                target[flat[k] :][: counts[k]], slab_rows.item(k // leads), starts.item(k)
            )

    def _read_one(self, target: Shaped[np.ndarray, " n"], slab_row: int, start: int) -> None:
        try:
            if slab_row not in self._errors:
                target[:] = self._shard().read(self.channels[0].dtype.name, start, 0, len(target))
        except Exception as error:
            self._errors[slab_row] = explain(self._path, error)


def _follow(starts: Int[np.ndarray, " k"], counts: Int[np.ndarray, " k"]) -> Bool[np.ndarray, " k"]:
    """Whether each stretch begins where the one before it ends."""
    return np.concatenate([[False], starts[1:] == starts[:-1] + counts[:-1]])


def as_slab(first: Signal, files: OpenFiles, path: str, entries: np.ndarray) -> Signal | None:
    """The kind of the records whose first was opened as usual. None if each needs its own look."""
    dtype, *others = {channel.dtype for channel in first.stored.channels}
    # Wider samples have an offset of their own.
    if not first.waveform.codes or dtype.itemsize > 2 or others:
        return None
    leads = ShardLeads(first.stored, files, path, entries)
    scales = np.array([millivolts_per(channel.unit) or np.nan for channel in leads.channels])
    return Signal(first.waveform._replace(samples=leads), first.fs, scales / leads.gains(), leads)


def alike(shard: Shard, entries: np.ndarray) -> Iterator[Int[np.ndarray, " alike"]]:
    """The numbers of the entries that have each layout."""
    table, counts, firsts = shard.channels, entries["channels"], entries["first_channel"]
    if not ((counts >= 0) & (firsts >= 0) & (counts <= len(table) - firsts)).all():
        raise corrupt("it lists more channels than it holds")
    for group in groups_of(2 * counts + entries["presumed_ecg"]):
        numbers = firsts[group, None] + np.arange(counts[group[0]])
        yield from (
            group[layout_rows] for layout_rows in groups_of(_layout_numbers(table, numbers))
        )


def _layout_numbers(
    table: np.ndarray, numbers: Int[np.ndarray, "records channels"]
) -> Int[np.ndarray, " records"]:
    """A number for each record's layout.

    It is equal where no check or choice can tell them apart.
    """
    # As plain bytes, rows are copied many times as fast.
    entries = table.view(f"V{table.itemsize}").take(numbers).view(table.dtype)
    gain, length = entries["gain"].copy(), entries["length"].copy()
    is_sound = (
        np.isfinite(gain)
        & np.isfinite(entries["baseline"])
        & (length > 0)
        & (length <= MAX_SAMPLES)
    )
    entries["gain"], entries["baseline"] = np.where(is_sound, np.sign(gain), gain), 0
    entries["start"], entries["length"] = is_sound, length - length[:, :1] * is_sound
    rows = entries.view(np.uint8)
    changes = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    seen: dict[bytes, int] = {}
    number = [seen.setdefault(rows[k].tobytes(), len(seen)) for k in changes.tolist()]
    return np.repeat(number, np.diff(changes, append=len(rows)))
