"""Reading HDF5 shards."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import UInt

from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.hdf5 import open_hdf5, read_whole
from jaxecg.io.metadata import Metadata
from jaxecg.io.parts import FORMAT_VERSIONS
from jaxecg.io.record import BETWEEN_WARNINGS, Channel, Recording
from jaxecg.io.shards.samples import Samples, corrupt
from jaxecg.io.source import Hints, OpenFiles, Source, explain
from jaxecg.io.sources import ShardRows
from jaxecg.io.storage.blobs import Blob, DiskBlob

FORMAT, VERSION = "jaxecg-shard", FORMAT_VERSIONS["shards"]
#: Ours are not compressed, but a user may have repacked them.
_MOST_SAMPLES_A_BYTE = 100
_REPLACED = "this shard was replaced during the run; repeat the command"
_NO_METADATA = Metadata(
    message="its shard keeps no metadata; pack the original files again, into a new folder"
)


def is_shard(file: Any) -> bool:
    return str(file.attrs.get("format")) in (FORMAT, str(FORMAT.encode()))


class Shard:
    def __init__(self, where: Blob | str) -> None:
        self._blob = DiskBlob(where) if isinstance(where, str) else where
        self._file = open_hdf5(self._blob)
        self._samples: dict[str, Samples] = {}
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
            return read_whole(self._file[name])

    def column(self, name: str) -> list[Any]:
        """A column of the table of records."""
        values = self._records[name].tolist()
        return list(map(bytes.decode, values)) if self._records[name].dtype.kind in "SO" else values

    def text(self, name: str) -> np.ndarray:
        """A column of the table of records in UTF-8, which is checked."""
        column = self._records[name].astype("S")
        column.tobytes().decode()
        return column

    @cached_property
    def records(self) -> list[dict[str, Any]]:
        names = self._records.dtype.names
        rows = zip(*map(self.column, names), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]

    @cached_property
    def channels(self) -> np.ndarray:
        table = self._table("channels")
        types = table["dtype"]
        # Most shards have one type, and sorting text is slow.
        is_one = types.tobytes() == types[:1].tobytes() * len(types)
        for dtype in types[:1] if is_one else np.unique(types):
            of_type = table if is_one else table[types == dtype]
            with self._blob.in_hdf5():
                held = len(self._file[f"samples/{dtype.decode()}"])
            held = min(held, self._blob.size * _MOST_SAMPLES_A_BYTE)
            starts, lengths = of_type["start"], of_type["length"]
            if not ((starts >= 0) & (starts <= held) & (lengths <= held - starts)).all():
                raise corrupt("it lists more samples than it holds")
        return table

    @cached_property
    def channel_sums(self) -> UInt[np.ndarray, " channels"]:
        """Each short channel's own checksum, and 0 for one that has none."""
        with self._blob.in_hdf5():
            has_some = "channel_checksums" in self._file
        sums = self._table("channel_checksums") if has_some else ()
        return (
            np.asarray(sums)
            if len(sums) == len(self.channels)
            else np.zeros(len(self.channels), "u8")
        )

    @cached_property
    def _metadata(self) -> tuple[bytes, list[int]]:
        with self._blob.in_hdf5():
            if "metadata" not in self._file:
                return b"", [0] * (len(self._records) + 1)
        return self._table("metadata/json").tobytes(), [0, *self._table("metadata/stops").tolist()]

    def metadata(self, index: int) -> Metadata:
        content, bounds = self._metadata
        encoded = content[bounds[index] : bounds[index + 1]]
        return Metadata.decoded(encoded) if encoded else _NO_METADATA

    def entries(self, chosen: ShardRows) -> np.ndarray:
        """The chosen rows of the table of records, if it still has those ids."""
        is_there = chosen.rows.max() < len(self._records)
        if not (is_there and ((listed := self._records[chosen.rows])["id"] == chosen.id).all()):
            raise UnavailableError(_REPLACED)
        return listed

    def row_of(self, source: Source) -> int:
        index = source.row or 0
        if index >= len(self._records) or self._records["id"][index] != source.id.encode():
            raise UnavailableError(_REPLACED)
        return index

    def recording(self, index: int, reopened: Callable[[], "Shard"] | None = None) -> Recording:
        """One record of the shard.

        `reopened` gives this shard where it may be closed in between.
        """
        entry, shard = self._records[index], reopened or (lambda: self)

        def read(*where: Any) -> np.ndarray:
            return shard().read(*where)

        if error := entry["error"]:
            raise JaxEcgError(f"it was not packed: {error.decode()}")
        first, count = int(entry["first_channel"]), int(entry["channels"])
        rows = self.channels[first : first + count].tolist()
        channels = [
            Channel(
                name.decode(), unit.decode(), fs, length, np.dtype(dtype.decode()),
                partial(read, dtype.decode(), start), gain, baseline,
                invalid if has_invalid else None,
            )
            for name, unit, fs, gain, baseline, has_invalid, invalid, dtype, start, length in rows
        ]  # fmt: skip
        recording = Recording(channels, bool(entry["presumed_ecg"]), warnings_of(entry))
        return recording._replace(metadata=lambda: shard().metadata(index))

    def samples(self, dtype: str) -> Samples:
        if dtype not in self._samples:
            with self._blob.in_hdf5():
                self._samples[dtype] = Samples(self._file, self._blob, dtype)
        return self._samples[dtype]

    def read(self, dtype: str, offset: int, start: int, stop: int) -> np.ndarray:
        return self.samples(dtype).read(offset + start, offset + stop)

    def close(self) -> None:
        self._samples.clear()
        self._file.close()


def warnings_of(entry: Any) -> tuple[str, ...]:
    """The warnings in a row of the table of records. Older shards have no such column."""
    text = entry["warnings"].decode() if "warnings" in entry.dtype.names else ""
    return tuple(text.split(BETWEEN_WARNINGS)) if text else ()


def own_shard(path: Path) -> Shard:
    """Opens a shard in an output folder.

    Only damage raises a JaxEcgError that is no UnavailableError.
    """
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
    return shard().recording(shard().row_of(source), shard)
