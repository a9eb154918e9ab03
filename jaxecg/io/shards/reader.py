"""Reading HDF5 shards."""

import os
from collections.abc import Hashable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from jaxtyping import Float, Int

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.hdf5 import check_written, open_hdf5
from jaxecg.io.parts import FORMAT_VERSIONS
from jaxecg.io.record import BETWEEN_WARNINGS, Channel, Recording
from jaxecg.io.source import Hints, OpenFiles, Source, explain
from jaxecg.io.storage.blobs import Blob, DiskBlob

FORMAT, VERSION = "jaxecg-shard", FORMAT_VERSIONS["shards"]
#: Samples under one checksum.
BLOCK = 1 << 14
#: Blocks that are read at once when short reads follow one another. They fit a core's cache.
_AHEAD = 24
#: Ours are not compressed, but a user may have repacked them.
_MOST_SAMPLES_A_BYTE = 100


def checksums(samples: np.ndarray) -> list[int]:
    view, digest = samples.data, xxhash.xxh3_64_intdigest
    return [digest(view[start : start + BLOCK]) for start in range(0, len(samples), BLOCK)]


def is_shard(file: Any) -> bool:
    return str(file.attrs.get("format")) in (FORMAT, str(FORMAT.encode()))


def _corrupt(cause: str) -> str:
    return f"this shard is corrupt ({cause}); delete it and repeat jaxecg pack"


def _whole(dataset: Any) -> np.ndarray:
    check_written(dataset)
    return dataset[()]


class Shard:
    def __init__(self, where: Blob | str) -> None:
        self._blob = DiskBlob(where) if isinstance(where, str) else where
        self._file = open_hdf5(self._blob)
        self._samples: dict[str, _Samples] = {}
        try:
            with self._blob.in_hdf5():
                version = int(self._file.attrs["format_version"])
            if version > VERSION:
                raise UnavailableError(
                    f"this shard has format {version}, and this jaxecg reads up to {VERSION}; "
                    "upgrade jaxecg"
                )
            self._records: Any = self._table("records")
        except BaseException:
            self.close()
            raise

    def _table(self, name: str) -> np.ndarray:
        with self._blob.in_hdf5():
            return _whole(self._file[name])

    def column(self, name: str) -> list[Any]:
        """Of the table of records."""
        values = self._records[name].tolist()
        return list(map(bytes.decode, values)) if self._records[name].dtype.kind in "SO" else values

    @cached_property
    def records(self) -> list[dict[str, Any]]:
        names = self._records.dtype.names
        rows = zip(*map(self.column, names), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]

    @cached_property
    def _places(self) -> list[tuple[str, int, int, bool]]:
        names = ("id", "first_channel", "channels", "presumed_ecg")
        return list(zip(*map(self.column, names), strict=True))

    @cached_property
    def _channels(self) -> np.ndarray:
        table = self._table("channels")
        for dtype in np.unique(table["dtype"]):
            own = table[table["dtype"] == dtype]
            with self._blob.in_hdf5():
                held = len(self._file[f"samples/{dtype.decode()}"])
            held = min(held, self._blob.size * _MOST_SAMPLES_A_BYTE)
            starts, lengths = own["start"], own["length"]
            if not ((starts >= 0) & (starts <= held) & (lengths <= held - starts)).all():
                raise JaxEcgError(_corrupt("it lists more samples than it holds"))
        return table

    @cached_property
    def _layouts(self) -> tuple[bytes, Int[np.ndarray, " all"], Float[np.ndarray, " all"]]:
        """The channels' table with each record moved to the start, and only its gains' signs."""
        table, records = self._channels.copy(), self._records
        if not 0 <= records["channels"].min() <= records["channels"].max() <= len(table):
            raise JaxEcgError(_corrupt("it lists more channels than it holds"))
        table["start"] -= table["start"][np.repeat(records["first_channel"], records["channels"])]
        is_sound = np.isfinite(table["gain"]) & np.isfinite(table["baseline"])
        table["gain"], table["baseline"] = np.where(is_sound, np.sign(table["gain"]), 0), 0
        return table.tobytes(), self._channels["start"], abs(self._channels["gain"])

    def layout(
        self, index: int
    ) -> tuple[Hashable, Int[np.ndarray, " channels"], Float[np.ndarray, " channels"]]:
        """A key that records share if only their places and gains differ; and this one's."""
        (_, first, count, presumed_ecg), (table, starts, gains) = self._places[index], self._layouts
        stop, width = first + count, self._channels.itemsize
        key = table[first * width : stop * width], presumed_ecg
        return key, starts[first:stop], gains[first:stop]

    @cached_property
    def _baselines(self) -> Float[np.ndarray, " channels"]:
        return self._channels["baseline"] * np.sign(self._channels["gain"])

    def baselines(self, index: int) -> Float[np.ndarray, " channels"]:
        """Those of a record, with the signs of their gains."""
        _, first, count, _ = self._places[index]
        return self._baselines[first : first + count]

    @cached_property
    def _warnings(self) -> list[str]:
        """Older shards have no such column."""
        has_some = "warnings" in self._records.dtype.names
        return self.column("warnings") if has_some else [""] * len(self._records)

    def warnings(self, index: int) -> tuple[str, ...]:
        return tuple(text.split(BETWEEN_WARNINGS)) if (text := self._warnings[index]) else ()

    def row_of(self, source: Source) -> int:
        index = source.row or 0
        if index >= len(self._places) or self._places[index][0] != source.id:
            raise UnavailableError("this shard was replaced during the run; repeat the command")
        return index

    def recording(self, index: int, read: Any = None) -> Recording:
        """`read` stands in for `self.read` where the shard may be closed in between."""
        if error := self._records["error"][index]:
            raise JaxEcgError(f"it was not packed: {error.decode()}")
        _, first, count, presumed_ecg = self._places[index]
        own = self._channels[first : first + count].tolist()
        channels = [
            Channel(
                name.decode(), unit.decode(), fs, length, np.dtype(dtype.decode()),
                partial(read or self.read, dtype.decode(), start), gain, baseline,
                invalid if has_invalid else None,
            )
            for name, unit, fs, gain, baseline, has_invalid, invalid, dtype, start, length in own
        ]  # fmt: skip
        return Recording(channels, presumed_ecg, self.warnings(index))

    def read(self, dtype: str, offset: int, start: int, stop: int) -> np.ndarray:
        if dtype not in self._samples:
            with self._blob.in_hdf5():
                self._samples[dtype] = _Samples(self._file, self._blob, dtype)
        return self._samples[dtype].read(offset + start, offset + stop)

    def close(self) -> None:
        self._samples.clear()
        self._file.close()


class _Samples:
    """A shard's samples of one type, which are checked block by block as they are read."""

    def __init__(self, file: Any, blob: Blob, dtype: str) -> None:
        self._blob = blob
        self._dataset, self._sums = (
            file[f"samples/{dtype}"],
            _whole(file[f"checksums/{dtype}"]).tolist(),
        )
        self._dtype, self._length = self._dataset.dtype, len(self._dataset)
        # h5py lets one thread read at a time, so plain samples are read from its file directly.
        self._offset = None if file.userblock_size else self._dataset.id.get_offset()
        has_handle = hasattr(os, "preadv") and file.driver == "sec2"
        self._handle = file.id.get_vfd_handle() if has_handle else None
        # The blocks that were read last, in which the next short lead often lies too.
        self._first, self._blocks = 0, np.empty(0, self._dtype)
        self._stop = -1

    def read(self, start: int, stop: int) -> np.ndarray:
        if not self._first <= start <= stop <= self._first + len(self._blocks):
            first, last = start // BLOCK, ceil_div(stop, BLOCK)
            # Short records that follow one another would each read again the block they share.
            goes_on = start == self._stop and stop - start < _AHEAD * BLOCK // 4
            if not (goes_on and self._load(first, first + _AHEAD)) and not self._load(first, last):
                raise JaxEcgError(_corrupt("its samples fail their checksum"))
        self._stop = stop
        return self._blocks[start - self._first : stop - self._first]

    def _load(self, first: int, last: int) -> bool:
        """False if one of these blocks fails its checksum."""
        blocks = self._fetch(first * BLOCK, min(last * BLOCK, self._length))
        if is_sound := checksums(blocks) == self._sums[first:last]:
            self._first, self._blocks = first * BLOCK, blocks
        return is_sound

    def _fetch(self, start: int, stop: int) -> np.ndarray:
        if self._offset is not None and start < stop:
            samples = np.empty(stop - start, self._dtype)
            place = self._offset + start * samples.itemsize
            if self._handle is None:
                return np.frombuffer(self._blob.read(place, place + samples.nbytes), self._dtype)
            if os.preadv(self._handle, [samples.data], place) == samples.nbytes:
                return samples
        with self._blob.in_hdf5():
            return self._dataset[start:stop]


def own_shard(path: Path) -> Shard:
    """One in an output folder. Only damage raises a JaxEcgError that is no UnavailableError."""
    try:
        return Shard(str(path))
    except FileNotFoundError as error:
        raise JaxEcgError(f"{path}: this shard is missing; repeat the run") from error
    except Exception as error:
        if isinstance(problem := explain(str(path), error), UnavailableError):
            raise problem from error
        raise JaxEcgError(
            f"{path}: this shard is corrupt; repeat the command that wrote it"
        ) from error


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    shard = partial(files.get, source.path, Shard)
    return shard().recording(shard().row_of(source), lambda *where: shard().read(*where))
