"""The Parquet files of the tables that the stages declare."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxecg.errors import JaxEcgError, UnavailableError, first_line
from jaxecg.io.results.coded import Coded
from jaxecg.io.source import explain
from jaxecg.tables import Column, ResultTable, check_names

#: Arrow's own 1,024 make writing a tenth slower.
_ROWS_AT_ONCE = 1 << 14


# Arrays are built from buffers, because pyarrow.array imports pandas in every worker.
def _numbers(values: Any, dtype: str) -> pa.Array:
    x, validity = np.asarray(values), None
    if x.dtype.kind == "f" and (absent := np.isnan(x)).any():
        validity, x = _validity(absent), np.where(absent, 0, x)
    data = np.ascontiguousarray(x, dtype)
    if (x.dtype.kind, data.dtype.kind) == ("f", "i") and not np.array_equal(x, data):
        raise ValueError(f"a column that is declared as {dtype} was given fractions")
    if dtype == "bool":
        data = np.packbits(data, bitorder="little")
    return pa.Array.from_buffers(pa.type_for_alias(dtype), len(x), [validity, pa.py_buffer(data)])


def _validity(absent: np.ndarray) -> pa.Buffer | None:
    return pa.py_buffer(np.packbits(~absent, bitorder="little")) if absent.any() else None


def _timestamps(values: Any) -> pa.Array:
    times = np.ascontiguousarray(values, "datetime64[us]")
    buffers = [_validity(np.isnat(times)), pa.py_buffer(times.view(np.int64))]
    return pa.Array.from_buffers(pa.timestamp("us"), len(times), buffers)


def _text(values: Sequence[str] | np.ndarray) -> pa.Array:
    """The values as Arrow text.

    An array is of UTF-8, padded with zeros; or of objects, among which None is null.
    """
    validity = None
    if isinstance(values, np.ndarray) and values.dtype.kind == "O":
        validity = _validity(np.array([text is None for text in values], bool))
        values = [text or "" for text in values]
    if isinstance(values, np.ndarray):
        lengths, width = np.strings.str_len(values), values.itemsize
        letters = np.ascontiguousarray(values).view(np.uint8).reshape(-1, width)
        content: Any = letters[np.arange(width, dtype=np.int32) < lengths.astype(np.int32)[:, None]]
    else:
        encoded = list(map(str.encode, values))
        lengths, content = np.array(list(map(len, encoded)), int), b"".join(encoded)
    offsets = np.append(0, lengths).cumsum(dtype=np.int32)
    buffers = [validity, pa.py_buffer(offsets), pa.py_buffer(content)]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


def _coded(words: Sequence[str] | np.ndarray, codes: np.ndarray) -> pa.Array:
    return pa.DictionaryArray.from_arrays(_numbers(codes, "int32"), _text(words), safe=False)


def _array(column: Column, values: Any) -> pa.Array:
    if column.length:
        offsets = _numbers(np.arange(len(values) + 1) * column.length, "int32")
        return pa.ListArray.from_arrays(offsets, _numbers(np.ravel(values), column.type))
    if column.type == "timestamp":
        return _timestamps(values)
    if isinstance(values, np.ndarray) and values.dtype.kind == "U":
        words, codes = np.unique(values, return_inverse=True)
        return _coded(words.tolist(), codes)
    if isinstance(values, Coded):
        return _coded(*values)
    return _text(values) if column.type == "text" else _numbers(values, column.type)


def write_table(
    path: Path, table: ResultTable, values: Mapping[str, Any], settings: Mapping[str, Any]
) -> None:
    """Writes one Parquet file.

    `values` has exactly the table's columns, in any order. NaN is written as null.
    """
    check_names(f"the columns of {table.name}", table.columns, values)
    arrays = [_array(column, values[name]) for name, column in table.columns.items()]
    content = pa.Table.from_arrays(arrays, names=list(table.columns))
    _write(path, content, {"jaxecg": json.dumps(settings)})


def _leaf(field: pa.Field) -> str:
    """The path by which Parquet knows a field's values."""
    return f"{field.name}.list.element" if pa.types.is_list(field.type) else field.name


def _write(path: Path, table: pa.Table, metadata: Mapping[Any, Any]) -> None:
    text = [field.name for field in table.schema if not pa.types.is_primitive(field.type)]
    # Such figures hardly shrink, and the attempt takes twice as long as writing them.
    plain = {f.name for f in table.schema if f.name.endswith("_s") or f.type == pa.float32()}
    codecs = {_leaf(field): "none" if field.name in plain else "snappy" for field in table.schema}
    # Without Arrow's own schema, readers see ids as plain strings and not as categories.
    with (
        path.open("wb") as file,
        pq.ParquetWriter(
            file,
            table.schema,
            store_schema=False,
            use_dictionary=text,
            compression=codecs,
            write_statistics=["record"],
            write_page_checksum=True,
            write_batch_size=_ROWS_AT_ONCE,
        ) as writer,
    ):
        writer.write_table(table)
        writer.add_key_value_metadata(metadata)


@contextmanager
def opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with path.open("rb") as file:
            yield pq.ParquetFile(file, page_checksum_verification=True)
    except FileNotFoundError as error:
        raise JaxEcgError(f"{path}: this result file is missing; repeat the run") from error
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(problem := explain(str(path), error), UnavailableError):
            raise problem from error
        raise JaxEcgError(
            f"{path}: this result file is damaged ({first_line(error)}); delete it, and repeat "
            "the run"
        ) from error


def read_part(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    with opened(path) as file:
        return file.read(columns, use_threads=False)


def rows_of(path: Path, record: str, columns: Sequence[str] | None = None) -> pa.Table:
    import pyarrow.compute as pc

    table = read_part(path, columns and ["record", *columns])
    return table.filter(pc.equal(table["record"], record))


def copy_without(source: Path, target: Path, records: Collection[str]) -> None:
    import pyarrow.compute as pc

    with opened(source) as file:
        table, metadata = file.read(), file.metadata.metadata
    kept = pc.invert(pc.is_in(table["record"], _text(list(records))))
    _write(target, table.filter(kept), metadata)


def copy_with_text(source: Path, target: Path, cells: Mapping[str, Mapping[str, str]]) -> None:
    """Copies a Parquet file, and changes some cells.

    `cells` has new values, by column and record.
    """
    with opened(source) as file:
        table, metadata = file.read(), file.metadata.metadata
    for name, new in cells.items():
        old = zip(table["record"].to_pylist(), table[name].to_pylist(), strict=True)
        column = _text([new.get(record, text) for record, text in old])
        table = table.set_column(table.column_names.index(name), name, column)
    _write(target, table, metadata)


def copy_with_columns(
    source: Path, target: Path, added: Mapping[str, Sequence[str]], order: Sequence[str]
) -> None:
    with opened(source) as file:
        table, metadata = file.read(), file.metadata.metadata
    arrays = [_text(added[name]) if name in added else table[name] for name in order]
    _write(target, pa.Table.from_arrays(arrays, names=list(order)), metadata)
