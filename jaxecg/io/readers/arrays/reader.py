"""The records of an array file."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from jaxtyping import Shaped

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import is_ecg, millivolts_per
from jaxecg.io.metadata import Metadata
from jaxecg.io.readers.arrays.axes import axes_of
from jaxecg.io.readers.arrays.containers import Container, Reversed
from jaxecg.io.readers.arrays.facts import Facts, leaf, signal_names
from jaxecg.io.readers.arrays.labchart import LabChartFile, is_labchart
from jaxecg.io.readers.stated import from_pairs
from jaxecg.io.readers.text.clock import clock_of
from jaxecg.io.readers.text.columns import Column, column_of_numbers
from jaxecg.io.readers.text.counters import Samples, counts_up
from jaxecg.io.readers.text.grid import Clock
from jaxecg.io.record import Channel, Recording, agreed_rate, check_lead_count, in_memory
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.blobs import Blob

#: Records that are interleaved in their file are read so many bytes at a time.
_SLAB_BYTES = 32 << 20
#: A time column is looked for in these first samples, and read if it has no more than the second.
_FIRST_SAMPLES, _MOST_TIMES = 64, 1 << 26


class ArrayFile:
    """The signal of a file, and which of its axes is which."""

    def __init__(self, blob: Blob, hints: Hints) -> None:
        self.blob = blob
        self.labchart: LabChartFile | None = None
        with blob.in_hdf5():
            self._container = Container(blob)
            try:
                self._describe(None if self._container.is_npy else hints.dataset, hints)
            except BaseException:
                self.close()
                raise

    def _describe(self, dataset: str | None, hints: Hints) -> None:
        container, entries = self._container, self._container.entries
        if is_labchart(entries) and dataset in (None, "data"):
            for name in entries:
                container.check_written(name)
            self.labchart = LabChartFile(entries)
            self.records, self.size = self.labchart.records, self.labchart.size
            return
        chosen = signal_names({k: x for k, x in entries.items() if k != hints.ids}, dataset)
        for name in chosen:
            container.check_written(name)
        facts = [Facts(entries | container.attributes_around(name), name) for name in chosen]
        lists, self._facts = facts[0].lists_of_names(), facts[0]
        if len(chosen) == 1:
            self.array = entries[chosen[0]]
            self.axes = axes_of(self.array, container.is_matlab, lists, len(hints.lead_names or ()))
        else:
            self.array, self.axes = (
                _Stacked([entries[name] for name in chosen]),
                ("leads", "samples"),
            )
            sensors = [fact.lists_of_names() for fact in facts]
            lists = [
                [
                    sensor[0][0] if sensor and len(sensor[0]) == 1 else leaf(x)
                    for sensor, x in zip(sensors, chosen, strict=True)
                ]
            ]
        self.records, self.size = (
            self.extent("records"),
            self.array.size * self.array.dtype.itemsize,
        )
        count, self.length = self.extent("leads") or 1, self.extent("samples") or 0
        check_lead_count(count)
        self.names = next((names for names in lists if len(names) == count), [""] * count)
        self.units = [
            x for fact in facts for x in fact.units(count // len(facts), self.array.dtype)
        ]
        self.rates = sorted({rate for fact in facts for rate in fact.rates()})
        times = None if self.rates else facts[0].times(self.length)
        self.times = None if times is None else np.asarray(times, float).ravel()
        self._slab: tuple[range, np.ndarray] = range(0), np.empty(0)

    @cached_property
    def _about_records(self) -> list[tuple[str, np.ndarray]]:
        with self.blob.in_hdf5():
            return self._facts.about_records(self.records or 1)

    def metadata(self, row: int) -> Metadata:
        values = ((key, x[row % len(x)]) for key, x in self._about_records)
        return from_pairs(
            (key, x.decode(errors="replace") if isinstance(x, bytes) else str(x))
            for key, x in values
        )

    def entry(self, name: str) -> list[Any]:
        if name not in self._container.entries:
            listed = ", ".join(list(self._container.entries)[:20])
            raise JaxEcgError(f"it has no entry {name!r}, nor is that a file; --ids takes {listed}")
        with self.blob.in_hdf5():
            self._container.check_written(name)
            return list(np.asarray(self._container.entries[name]).ravel().tolist())

    def extent(self, axis: str) -> int | None:
        return self.array.shape[self.axes.index(axis)] if axis in self.axes else None

    def _read(self, records: slice, samples: slice) -> Shaped[np.ndarray, "records leads n"]:
        keys = {"records": records, "samples": samples, "leads": slice(None)}
        with self.blob.in_hdf5():
            block = np.asarray(self.array[tuple(keys[axis] for axis in self.axes)])
        absent = [axis for axis in ("records", "leads") if axis not in self.axes]
        order = [[*absent, *self.axes].index(axis) for axis in ("records", "leads", "samples")]
        return block.reshape((1,) * len(absent) + block.shape).transpose(order)

    def leads(self, row: int, start: int, stop: int) -> Shaped[np.ndarray, "leads n"]:
        slowest = self.axes[-1 if isinstance(self.array, Reversed) else 0]
        count = _SLAB_BYTES * (self.records or 0) // max(self.size, 1)
        if slowest == "records" or count < 2 or isinstance(self.array, np.ndarray):
            return self._read(slice(row, row + 1), slice(start, stop))[0]
        # Reading one of them would take as long as reading all its neighbours.
        rows, slab = self._slab
        if row not in rows:
            rows = range(row - row % count, row - row % count + count)
            self._slab = rows, slab = rows, self._read(slice(rows.start, rows.stop), slice(None))
        return slab[row - rows.start, :, start:stop]

    def close(self) -> None:
        self._container.close()


class _Stacked:
    """Vectors of one length as the rows of an array."""

    def __init__(self, vectors: Sequence[Any]) -> None:
        self._vectors, self.shape = vectors, (len(vectors), vectors[0].size)
        self.dtype, self.size = (
            np.result_type(*(x.dtype for x in vectors)),
            len(vectors) * vectors[0].size,
        )

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        parts = [x[tuple(key[1] if n > 1 else 0 for n in x.shape)] for x in self._vectors]
        return np.stack(parts, dtype=self.dtype)


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    reader = _RecordReader(source, hints, files)
    file = reader.file()
    if file.labchart:
        return file.labchart.recording(source.row or 0)
    stated = min(file.rates, key=lambda rate: abs(rate - (hints.fs or 0)), default=None)
    if len(file.rates) > 1 and not hints.fs:
        listed = " and ".join(f"{rate:g}" for rate in file.rates)
        raise JaxEcgError(f"it states the rates {listed} Hz; give the signal's with --fs")
    dtype = file.array.dtype.newbyteorder("=")
    channels = [
        Channel(name, unit, 1.0, file.length, dtype, partial(reader.read, lead))
        for lead, (name, unit) in enumerate(zip(file.names, file.units, strict=True))
    ]
    rulers = {} if file.records else _time_channels(channels)
    for number, ruler in rulers.items():
        channels[number] = channels[number]._replace(name=ruler.name, unit=ruler.unit)
    if file.times is not None and not (rulers or hints.fs):
        rulers = {-1: Column("time", "", file.times, "time")}
    signals = [channel for number, channel in enumerate(channels) if number not in rulers]
    clock, warnings = _clock(
        list(rulers.values()), stated, hints.fs, lambda: [x.physical() for x in signals]
    )
    fs = clock.fs if clock else agreed_rate(stated, hints.fs)
    if clock and not clock.keeps(file.length):
        clock.check_room(len(channels))
        channels = [in_memory(x.name, x.unit, fs, clock.samples(x.physical())) for x in channels]
    channels = [channel._replace(fs=fs) for channel in channels]
    return Recording(channels, True, warnings, metadata=lambda: reader.file().metadata(reader.row))


def _time_channels(channels: Sequence[Channel]) -> dict[int, Column]:
    """The channels that hold times, by index.

    They stay channels, so that every other channel keeps its index.
    """
    by_name = {}
    for number, channel in enumerate(channels if len(channels) > 1 else ()):
        if is_ecg(channel.name, channel.unit) or channel.length > _MOST_TIMES:
            continue
        first = channel.read(0, min(_FIRST_SAMPLES, channel.length))
        rises = first[1:] >= first[:-1]
        if (rises.all() and first[-1] > first[0]) or (
            rises.sum() > 0.9 * len(rises) and counts_up(first.astype(float))
        ):
            unit = "" if millivolts_per(channel.unit) else channel.unit
            column = column_of_numbers(channel.name, unit, channel.physical(), len(channels))
            if column and column.role != "signal":
                name = channel.name if is_ecg(channel.name, "") is False else column.role
                by_name[number] = column._replace(name=name)
    return by_name


def _clock(
    rulers: Sequence[Column], stated: float | None, given: float | None, samples: Samples
) -> tuple[Clock | None, tuple[str, ...]]:
    if not rulers:
        return None, ()
    try:
        with np.errstate(all="ignore"):
            clock = clock_of(rulers, range(1, len(rulers[0].values) + 1), stated, given, samples)
    except JaxEcgError as error:
        if not (stated or given):
            raise
        return None, (f"its time column is not used: {str(error).partition(';')[0]}",)
    return clock, clock.warnings


class _RecordReader:
    def __init__(self, source: Source, hints: Hints, files: OpenFiles) -> None:
        self.row = source.row or 0
        opener = partial(ArrayFile, hints=hints)
        self.file: Callable[[], ArrayFile] = partial(files.get, source.path, opener)
        # The file may be closed and opened again, but should not be fetched or unpacked again.
        self._blob = self.file().blob

    def read(self, lead: int, start: int, stop: int) -> np.ndarray:
        return _all_leads(self, start, stop)[lead]


@lru_cache(maxsize=1)
def _all_leads(reader: _RecordReader, start: int, stop: int) -> np.ndarray:
    return reader.file().leads(reader.row, start, stop)
