"""Writing HDF5 shards."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xxhash

from jaxecg.io.record import BETWEEN_WARNINGS, PIECE, Recording, pieces
from jaxecg.io.shards.reader import FORMAT, VERSION
from jaxecg.io.shards.samples import SHORT_CHANNEL, checksums
from jaxecg.io.source import Source, errors_naming, read_checked
from jaxecg.version import __version__


class Entry(NamedTuple):
    source: Source
    recording: Recording
    error: str = ""


@cache
def _name_of(dtype: np.dtype) -> str:
    """The name of a type. NumPy takes longer to spell it than a short lead takes to copy."""
    return np.dtype(dtype).name


class ShardWriter:
    """Writes one shard.

    Room for every entry is laid out first, so that samples may come in any order.
    """

    def __init__(self, file: Any, entries: Sequence[Entry]) -> None:
        self._file, self._entries = file, entries
        #: Entries that turned out to be unreadable; their room stays unused.
        self.left_out: set[int] = set()
        #: The warnings of the entries that were copied.
        self.warnings: dict[int, str] = {}
        #: They take the place of their sources' own.
        self.fingerprints: dict[int, str] = {}
        #: As JSON, for the entries that were copied.
        self.metadata: dict[int, bytes] = {}
        sizes: Counter[str] = Counter()
        self._starts: list[list[tuple[str, int]]] = []
        for entry in entries:
            self._starts.append([])
            for channel in entry.recording.channels:
                dtype = _name_of(channel.dtype)
                self._starts[-1].append((dtype, sizes[dtype]))
                sizes[dtype] += channel.length
        self._samples = {
            dtype: file.create_dataset(
                f"samples/{dtype}", (size,), np.dtype(dtype).newbyteorder("<")
            )
            for dtype, size in sizes.items()
        }
        self._pending: list[np.ndarray] = []
        self._dtype, self._begin, self._end = "", 0, 0

    def write(self, entry: int, channel: int, start: int, samples: np.ndarray) -> None:
        """Writes samples of one channel.

        Adjacent writes are joined, since a call to h5py costs as much as a short lead.
        """
        dtype, offset = self._starts[entry][channel]
        if (dtype, offset + start) != (self._dtype, self._end) or self._end - self._begin > PIECE:
            self._flush()
            self._dtype, self._begin, self._end = dtype, offset + start, offset + start
        self._pending.append(samples)
        self._end += len(samples)

    def _flush(self) -> None:
        if self._end > self._begin:
            self._samples[self._dtype][self._begin : self._end] = np.concatenate(self._pending)
        self._pending, self._begin = [], self._end

    def finish(self) -> None:
        self._flush()
        records: list[tuple] = []
        channels: list[tuple] = []
        for number, (source, recording, error) in enumerate(self._entries):
            if number in self.left_out:
                continue
            where = (len(channels), len(recording.channels), recording.presumed_ecg)
            origin = (source.id, source.origin, self.fingerprints.get(number, source.fingerprint))
            records.append((*origin, error, *where, self.warnings.get(number, "")))
            for channel, place in zip(recording.channels, self._starts[number], strict=True):
                name, unit, fs, length, _, _, gain, baseline, invalid = channel
                scale = (gain, baseline, invalid is not None, invalid or 0)
                channels.append((name, unit, fs, *scale, *place, length))
        for name, rows in (("records", records), ("channels", channels)):
            columns = {column: [row[k] for row in rows] for k, column in enumerate(_COLUMNS[name])}
            write_index(self._file, name, columns)
        self._write_checksums(*(np.array(columns[name]) for name in ("dtype", "start", "length")))
        if self.metadata:
            self._write_metadata()

    def _write_metadata(self) -> None:
        kept = [k for k in range(len(self._entries)) if k not in self.left_out]
        texts = [self.metadata.get(number, b"") for number in kept]
        stops = np.cumsum(list(map(len, texts)), dtype="<i8")
        for name, values in (("json", np.frombuffer(b"".join(texts), "u1")), ("stops", stops)):
            self._file.create_dataset(f"metadata/{name}", data=values, fletcher32=True, chunks=True)

    def _write_checksums(self, types: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> None:
        """Writes the checksums of the blocks, and those of the short channels."""
        own_sums = np.zeros(len(types), "<u8")
        for dtype, dataset in self._samples.items():
            sums, is_short = [], (types == dtype) & (lengths <= SHORT_CHANNEL)
            for a, b in pieces(0, len(dataset)):
                samples = dataset[a : b + SHORT_CHANNEL]
                sums += checksums(samples[: b - a])
                short, view = np.flatnonzero(is_short & (starts >= a) & (starts < b)), samples.data
                spans = zip((starts[short] - a).tolist(), lengths[short].tolist(), strict=True)
                own_sums[short] = [xxhash.xxh3_64_intdigest(view[k : k + n]) for k, n in spans]
            self._file[f"checksums/{dtype}"] = np.array(sums, "<u8")
        if own_sums.any():
            self._file["channel_checksums"] = own_sums


_MOST_PACKED_ROWS = 2000
_COLUMNS = {
    "records": {
        "id": "S", "source": "S", "fingerprint": "S", "error": "S",
        "first_channel": "<i8", "channels": "<i8", "presumed_ecg": "?", "warnings": "S",
    },
    "channels": {
        "name": "S", "unit": "S", "fs": "<f8", "gain": "<f8", "baseline": "<f8",
        "has_invalid": "?", "invalid": "<i8", "dtype": "S", "start": "<i8", "length": "<i8",
    },
}  # fmt: skip


def write_index(file: Any, name: str, columns: Mapping[str, Any]) -> None:
    """Writes the table of records or of channels. A single value stands for a whole column."""
    # Text has a fixed width, so that HDF5's checksum covers it.
    arrays = np.broadcast_arrays(
        *(
            np.array(_encoded(columns[column]) if kind == "S" else columns[column], kind)
            for column, kind in _COLUMNS[name].items()
        )
    )
    types = [(column, x.dtype) for column, x in zip(_COLUMNS[name], arrays, strict=True)]
    # Unpacking twelve channels' rows would take as long as reading a short lead.
    compression = "gzip" if len(arrays[0]) <= _MOST_PACKED_ROWS else None
    options = {"fletcher32": True, "chunks": arrays[0].shape, "compression": compression}
    options = options if len(arrays[0]) else {}
    file.create_dataset(name, data=np.rec.fromarrays(arrays, types), **options)


def _encoded(text: str | Sequence[str] | np.ndarray) -> bytes | list[bytes] | np.ndarray:
    if isinstance(text, np.ndarray):
        return text
    return text.encode() if isinstance(text, str) else list(map(str.encode, text))


@contextmanager
def writing_shard(path: Path, entries: Sequence[Entry]) -> Iterator[ShardWriter]:
    with new_shard(path) as file:
        writer = ShardWriter(file, entries)
        yield writer
        writer.finish()


@contextmanager
def new_shard(path: Path) -> Iterator[Any]:
    """An HDF5 file that says it is a shard, and holds nothing yet."""
    import h5py

    # Through a Python file, a full disk is an ordinary OSError. HDF5 1.10 has checksums on its
    # own structures.
    with path.open("w+b", buffering=0) as stream:
        guarded = _Guarded(stream)
        with h5py.File(guarded, "w", libver=("v110", "v110")) as file:
            marks = {"format": FORMAT, "package_version": __version__}
            file.attrs.update({name: np.bytes_(value) for name, value in marks.items()})
            file.attrs["format_version"] = VERSION
            yield file
        if guarded.error:
            raise guarded.error


class _Guarded:
    """A file that keeps its first write error for later: HDF5 cannot close after one."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[self._stream.write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int) -> int:
        try:
            self._stream.truncate(size)
        except OSError as error:
            self.error = self.error or error
        return size


def copy_samples(
    writer: ShardWriter, number: int, recording: Recording, path: str, identifiers: bool = True
) -> str:
    """Copies a recording into the shard, and returns a hash of its samples, meaning and metadata.

    All channels advance together, as most formats interleave them.
    """
    channels = recording.channels
    facts = [(*channel[:4], _name_of(channel.dtype), *channel[6:]) for channel in channels]
    digest = xxhash.xxh3_64(repr((facts, recording.presumed_ecg)).encode())
    longest = max((channel.length for channel in channels), default=0)
    for start, stop in pieces(0, longest):
        for index, channel in enumerate(channels):
            begin, end = (at * channel.length // longest for at in (start, stop))
            if begin < end:
                samples = np.ascontiguousarray(read_checked(channel, begin, end, path))
                writer.write(number, index, begin, samples)
                digest.update(samples.data)
    with errors_naming(path):
        if warnings := recording.all_warnings():
            writer.warnings[number] = BETWEEN_WARNINGS.join(warnings)
            digest.update(writer.warnings[number].encode())
        writer.metadata[number] = recording.stated(identifiers).encoded()
    digest.update(writer.metadata[number].removeprefix(b"{}"))
    return digest.hexdigest()
