"""Parquet tables with a row for each sample, through pyarrow."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from jaxtyping import Float

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.text.columns import Column, column_of_cells, column_of_numbers, holds_samples
from jaxecg.io.readers.text.header import name_and_unit, stated_rate
from jaxecg.io.readers.text.recording import recording_of
from jaxecg.io.record import Recording, check_lead_count
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.archives import check_unpacked_size
from jaxecg.io.storage.blobs import Blob

_FIRST_ROWS = 2000
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def _is_number(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _has_lists(schema: pa.Schema) -> bool:
    return any(
        _is_number(getattr(field.type, "value_type", pa.null())) and pa.types.is_nested(field.type)
        for field in schema
    )


def _floats(values: Any) -> Float[np.ndarray, " rows"]:
    return np.asarray(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def is_recording(blob: Blob) -> bool:
    with blob.open() as stream:
        file = pq.ParquetFile(stream)
        names = [field.name for field in file.schema_arrow if _is_number(field.type)]
        if _has_lists(file.schema_arrow):
            return True
        first = next(file.iter_batches(_FIRST_ROWS, columns=names, use_threads=False), None)
    columns = zip(first.schema.names, first.columns, strict=True) if first else ()
    return holds_samples([(name, _floats(values)) for name, values in columns])


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    blob = files.storage.content(source.path)
    with blob.open() as stream:
        file = pq.ParquetFile(stream, page_checksum_verification=True)
        if _has_lists(file.schema_arrow):
            raise JaxEcgError(
                "its cells hold lists, and only a row for each sample is read; save the records "
                "as one array in HDF5 or .npy"
            )
        check_lead_count(file.metadata.num_columns)
        check_unpacked_size(4 * file.metadata.num_rows * file.metadata.num_columns, blob.size)
        table = file.read(use_threads=False)
    with np.errstate(all="ignore"):
        columns = [_column(table, number) for number in range(table.num_columns)]
        pairs, rows = _pairs(table.schema.metadata or {}), range(1, len(table) + 1)
        stated = stated_rate([f"{key}: {x}" for key, x in pairs if len(x) < 30])
        return recording_of(list(filter(None, columns)), rows, stated, hints.fs, pairs)


def _column(table: pa.Table, number: int) -> Column | None:
    field, values = table.field(number), table.column(number)
    name, unit = name_and_unit("" if field.name.startswith("__index") else field.name)
    facts = field.metadata or {}
    unit = unit or facts.get(b"unit", facts.get(b"units", b"")).decode(errors="replace")
    if _is_number(field.type):
        return column_of_numbers(name, unit, _floats(values), table.num_columns)
    if pa.types.is_temporal(field.type) and hasattr(field.type, "unit"):
        ticks = _floats(values.cast(pa.int32() if pa.types.is_time32(field.type) else pa.int64()))
        if not np.isfinite(ticks).any() or np.nanmax(ticks) == np.nanmin(ticks):
            return None
        seconds = (ticks - np.nanmin(ticks)) * _SECONDS[field.type.unit]
        first = "" if pa.types.is_duration(field.type) else values.drop_null()[0].cast(pa.string())
        return Column(name, "", seconds, "clock", str(first))
    if pa.types.is_nested(field.type) or pa.types.is_boolean(field.type):
        return None
    cells = [cell.strip() if isinstance(cell, str) else "" for cell in values.to_pylist()]
    return column_of_cells(name, unit, cells, range(1, len(cells) + 1), number, table.num_columns)


def _pairs(metadata: dict[bytes, bytes]) -> list[tuple[str, str]]:
    """The keys and values in a Parquet file's metadata. pandas keeps a frame's `attrs` as JSON."""
    facts = {
        key.decode(errors="replace"): x.decode(errors="replace") for key, x in metadata.items()
    }
    facts |= json.loads(facts.get("PANDAS_ATTRS", "{}"))
    return [(key, str(x)) for key, x in facts.items()]
