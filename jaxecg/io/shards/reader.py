"""Reading HDF5 shards."""

from functools import partial
from typing import Any

import numpy as np
import xxhash

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError
from jaxecg.io.parts import FORMAT_VERSIONS
from jaxecg.io.record import Channel, Recording
from jaxecg.io.source import Hints, OpenFiles, Source

FORMAT, VERSION = "jaxecg-shard", FORMAT_VERSIONS["shards"]
#: Samples under one checksum.
BLOCK = 1 << 14


def checksums(samples: np.ndarray) -> list[int]:
    return [
        xxhash.xxh3_64_intdigest(samples[start : start + BLOCK].data)
        for start in range(0, len(samples), BLOCK)
    ]


def is_shard(file: Any) -> bool:
    return str(file.attrs.get("format")) in (FORMAT, str(FORMAT.encode()))


class Shard:
    def __init__(self, path: str) -> None:
        import h5py

        # A shard never changes once it has its name, and HDF5's locks fail on NFS and Lustre.
        self._file = h5py.File(path, "r", locking=False)
        self._datasets: dict[str, tuple[Any, list[int]]] = {}
        try:
            if (version := int(self._file.attrs["format_version"])) > VERSION:
                raise JaxEcgError(
                    f"this shard has format {version}, and this jaxecg reads up to {VERSION}; "
                    "upgrade jaxecg"
                )
            self.records = _rows(self._file["records"])
        except BaseException:
            self.close()
            raise
        self._channels: Any = None

    def recording(self, index: int, read: Any = None) -> Recording:
        """`read` stands in for `self.read` where the shard may be closed in between."""
        row = self.records[index]
        if row["error"]:
            raise JaxEcgError(f"it was not packed: {row['error']}")
        if self._channels is None:
            self._channels = self._file["channels"][()]
        own = self._channels[row["first_channel"] :][: row["channels"]].tolist()
        channels = [
            Channel(
                name.decode(), unit.decode(), fs, length, np.dtype(dtype.decode()),
                partial(read or self.read, dtype.decode(), start), gain, baseline,
                invalid if has_invalid else None,
            )
            for name, unit, fs, gain, baseline, has_invalid, invalid, dtype, start, length in own
        ]  # fmt: skip
        return Recording(channels, row["presumed_ecg"])

    def read(self, dtype: str, offset: int, start: int, stop: int) -> np.ndarray:
        if dtype not in self._datasets:
            sums = self._file[f"checksums/{dtype}"][()].tolist()
            self._datasets[dtype] = self._file[f"samples/{dtype}"], sums
        dataset, sums = self._datasets[dtype]
        first, last = (offset + start) // BLOCK, ceil_div(offset + stop, BLOCK)
        blocks = dataset[first * BLOCK : last * BLOCK]
        if checksums(blocks) != sums[first:last]:
            raise JaxEcgError(
                "this shard is corrupt (its samples fail their checksum); delete it and repeat "
                "jaxecg pack"
            )
        return blocks[offset + start - first * BLOCK :][: stop - start]

    def close(self) -> None:
        self._file.close()


def _rows(table: Any) -> list[dict[str, Any]]:
    names = table.dtype.names
    return [
        {
            name: x.decode() if isinstance(x, bytes) else x
            for name, x in zip(names, row, strict=True)
        }
        for row in table[()].tolist()
    ]


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    shard = partial(files.get, source.path, Shard)
    index = source.row or 0
    if [row["id"] for row in shard().records[index : index + 1]] != [source.id]:
        raise JaxEcgError("this shard was replaced during the run; repeat the command")
    return shard().recording(index, lambda *where: shard().read(*where))
