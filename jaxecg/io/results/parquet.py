"""The Parquet tables of a results folder. The columns are in docs/formats.md."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxecg.errors import JaxEcgError
from jaxecg.io.parts import WORK_FOLDER, read_settings
from jaxecg.slots import AMPLITUDES, INTERVALS, WAVE_POINTS

_TEXT = ("record", "status", "message", "lead", "source", "shard", "fingerprint")
_WHOLE = ("r", "samples", "beats", "start", "stop", *WAVE_POINTS)
_BEAT = ("r", "time_s", "confidence")
_MEASURES = (*INTERVALS, *AMPLITUDES)
_RECORD = (
    "record", "status", "message", "lead", "fs", "samples", "duration_s", "beats",
    "heart_rate_bpm", "sdnn_ms", "rmssd_ms", "usable_share", "confidence",
)  # fmt: skip


class Repeated(NamedTuple):
    """A text column in which each value stands `counts` times in a row."""

    values: Sequence[str]
    counts: Sequence[int] | np.ndarray


def layout(waves: bool, several_leads: bool) -> dict[str, tuple[str, ...]]:
    """Each table's columns. `records` comes last."""
    beat = (*_BEAT, *WAVE_POINTS, *_MEASURES) if waves else _BEAT
    return {
        "beats": ("record", *beat),
        **({"lead_waves": ("record", "lead", *beat)} if waves and several_leads else {}),
        "unusable": ("record", "start", "stop", "start_s", "stop_s"),
        "records": (*_RECORD, *(_MEASURES if waves else ()), "source", "shard", "fingerprint"),
    }


# Arrays are built from buffers, because pyarrow.array imports pandas in every worker.
def _numbers(values: Any, dtype: type) -> pa.Array:
    x, validity = np.asarray(values), None
    if x.dtype.kind == "f" and (absent := np.isnan(x)).any():
        validity = pa.py_buffer(np.packbits(~absent, bitorder="little"))
        x = np.where(absent, 0, x)
    data = pa.py_buffer(np.ascontiguousarray(x, dtype))
    return pa.Array.from_buffers(pa.from_numpy_dtype(dtype), len(x), [validity, data])


def _text(values: Sequence[str]) -> pa.Array:
    encoded = [value.encode() for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def _column(name: str, values: Any) -> pa.Array:
    if isinstance(values, Repeated):
        distinct = dict.fromkeys(values.values)
        number = {value: k for k, value in enumerate(distinct)}
        codes = np.array([number[value] for value in values.values], np.int32)
        indices = _numbers(np.repeat(codes, np.asarray(values.counts, int)), np.int32)
        return pa.DictionaryArray.from_arrays(indices, _text(list(distinct)), safe=False)
    if name in _TEXT:
        return _text(values)
    return _numbers(
        values, np.int64 if name in _WHOLE else np.float32 if name == "confidence" else np.float64
    )


def write_table(path: Path, columns: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    """NaN is written as null."""
    arrays = [_column(name, values) for name, values in columns.items()]
    table = pa.Table.from_arrays(arrays, names=list(columns))
    _write(path, table, {"jaxecg": json.dumps(settings)})


def _write(path: Path, table: pa.Table, metadata: Mapping[Any, Any]) -> None:
    names = table.column_names
    # Without Arrow's own schema, readers see ids as plain strings and not as categories.
    with (
        path.open("wb") as file,
        pq.ParquetWriter(
            file,
            table.schema,
            store_schema=False,
            use_dictionary=[name for name in names if name in _TEXT],
            write_statistics=["record"],
            write_page_checksum=True,
        ) as writer,
    ):
        writer.write_table(table)
        writer.add_key_value_metadata(metadata)


@contextmanager
def opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with path.open("rb") as file:
            yield pq.ParquetFile(file, page_checksum_verification=True)
    except (pa.ArrowException, OSError) as error:
        raise JaxEcgError(
            f"{path}: this result file cannot be read ({error}); delete the file of this name in "
            "records/, and repeat the run"
        ) from error


def read_part(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    with opened(path) as file:
        return file.read(columns, use_threads=False)


def copy_without(source: Path, target: Path, records: Collection[str]) -> None:
    import pyarrow.compute as pc

    with opened(source) as file:
        table, metadata = file.read(), file.metadata.metadata
    kept = pc.invert(pc.is_in(table["record"], _text(list(records))))
    _write(target, table.filter(kept), metadata)


class Results:
    """A results folder, for reading. A part counts once its `records` file is there."""

    def __init__(self, folder: Path) -> None:
        settings = read_settings(folder)
        if settings is None or settings["kind"] != "results":
            raise JaxEcgError(f"{folder}: it holds no results; name the -o folder of a jaxecg run")
        self.folder, self.settings = folder, settings
        self.parts = sorted(path.name for path in (folder / "records").glob("jaxecg-*.parquet"))
        if not self.parts:
            raise JaxEcgError(f"{folder}: no record is finished yet; repeat jaxecg run")

    def has(self, table: str) -> bool:
        return (self.folder / table / self.parts[0]).exists()

    def each(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return (read_part(self.folder / table / part, columns) for part in self.parts)

    def records(self) -> pa.Table:
        return pa.concat_tables(self.each("records"))

    def by_record(self) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
        """The row of each record that did not fail, and its beats; a null is NaN."""
        for records, beats in zip(self.each("records"), self.each("beats"), strict=True):
            columns = {name: beats[name].to_numpy() for name in beats.column_names[1:]}
            rows = [row for row in records.to_pylist() if row["status"] != "error"]
            stops = np.cumsum([row["beats"] for row in rows], dtype=int)
            if len(beats) != sum(row["beats"] for row in rows):
                raise JaxEcgError(f"{self.folder}: its last run was cut short; repeat that run")
            for row, stop in zip(rows, stops, strict=True):
                yield row, {name: x[stop - row["beats"] : stop] for name, x in columns.items()}

    def timing(self) -> tuple[float, float]:
        """The hours of ECG that the completed runs did, and the seconds that they took."""
        hours = seconds = 0.0
        for path in (self.folder / WORK_FOLDER).glob("timing-*.json"):
            with suppress(OSError, ValueError, KeyError):
                run = json.loads(path.read_bytes())
                hours, seconds = hours + run["hours"], seconds + run["seconds"]
        return hours, seconds
