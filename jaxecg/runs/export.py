"""Results as CSV, as one wide table, and as WFDB annotation files."""

import errno
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from jaxecg.errors import JaxEcgError
from jaxecg.io.results.annotations import (
    arrests_of,
    beat_annotations,
    labelled_annotations,
    rhythm_notes,
    wave_annotations,
)
from jaxecg.runs.results import Results
from jaxecg.runs.tables import tables_in
from jaxecg.runs.wide import wide_parts
from jaxecg.tables import Columns

_FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"
_UNSAFE_IN_NAME = re.compile(r'[%\\:*?"<>|\x00-\x1f]')
#: These are about one name, and not about the disk.
_BAD_NAME = {
    errno.ENAMETOOLONG,
    errno.EINVAL,
    errno.EILSEQ,
    errno.EEXIST,
    errno.ENOTDIR,
    errno.EISDIR,
}
#: Folders in one id.
_MOST_DEPTH = 400


def _refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    for path in () if overwrite else paths:
        if os.path.lexists(path):
            raise JaxEcgError(
                f"{path}: it exists; choose another place with -o, or pass --overwrite"
            )


@contextmanager
def _whole_or_nothing(path: Path) -> Iterator[BinaryIO]:
    path.parent.mkdir(parents=True, exist_ok=True)
    # A name of its own, since another export may be writing to this folder.
    scratch = path.with_name(f".jaxecg-export-{uuid.uuid4().hex}")
    try:
        with scratch.open("wb") as file:
            yield file
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _as_text(table: pa.Table) -> pa.Table:
    """The table with its text guarded.

    An apostrophe keeps a spreadsheet from taking a cell for a formula.
    """
    columns = [
        pc.replace_substring_regex(column, _FORMULA_START, r"'\1", max_replacements=1)
        if pa.types.is_string(column.type)
        else column
        for column in table.columns
    ]
    return pa.table(columns, names=table.column_names)


def _without_vectors(part: pa.Table, declared: Columns) -> pa.Table:
    """The table without list columns.

    Each value of a vector gets a column, such as `embedding[0]`.
    """
    columns: dict[str, pa.ChunkedArray] = {}
    for name, column in zip(part.column_names, part.columns, strict=True):
        if pa.types.is_list(column.type):
            places = range(declared[name].length or 0)
            columns |= {f"{name}[{k}]": pc.list_element(column, k) for k in places}
        else:
            columns[name] = column
    return pa.table(columns)


def export_csv(results: Results, out: Path, overwrite: bool) -> int:
    tables = {
        declared.name: declared.columns
        for declared in tables_in(results.settings)
        if not declared.is_shards
    }
    paths = (
        {"beats": out} if out.suffix.lower() == ".csv" else {t: out / f"{t}.csv" for t in tables}
    )
    _refuse_existing(paths.values(), overwrite)
    for table, path in paths.items():
        _write_csv((_without_vectors(part, tables[table]) for part in results.each(table)), path)
    return len(paths)


def _write_csv(parts: Iterable[pa.Table], path: Path) -> None:
    with _whole_or_nothing(path) as file:
        for number, part in enumerate(parts):
            header = pyarrow.csv.WriteOptions(include_header=number == 0)
            pyarrow.csv.write_csv(_as_text(part), file, header)


def export_wide(results: Results, out: Path, overwrite: bool) -> None:
    """Writes the wide table into a CSV or a Parquet file, or else as `wide.csv` into a folder."""
    path = out if out.suffix.lower() in (".csv", ".parquet") else out / "wide.csv"
    _refuse_existing([path], overwrite)
    parts = wide_parts(results)
    if path.suffix.lower() == ".csv":
        _write_csv(parts, path)
        return
    first = next(parts)
    with (
        _whole_or_nothing(path) as file,
        pyarrow.parquet.ParquetWriter(file, first.schema) as writer,
    ):
        for part in chain([first], parts):
            writer.write_table(part)


def relative_path(record: str) -> str:
    """A path that stays below a folder whatever the id is. Different ids keep different paths."""
    parts = _UNSAFE_IN_NAME.sub(lambda match: f"%{ord(match[0]):02X}", record).split("/")
    return "/".join(part if part.strip(". ") else f"%{part.encode().hex()}%" for part in parts)


def export_wfdb(results: Results, out: Path, overwrite: bool) -> tuple[int, dict[str, str]]:
    """Writes annotation files.

    Returns their number, and a message for each id that is no file name.

    Records that failed get no file; those without beats get an empty one.
    """
    suffixes = ("qrs", "wave") if results.settings["waves"] else ("qrs",)
    rows = results.records().select(["record", "status"]).to_pylist()
    names = [relative_path(row["record"]) for row in rows if row["status"] != "error"]
    _refuse_existing((out / f"{name}.{end}" for name in names for end in suffixes), overwrite)
    out.mkdir(parents=True, exist_ok=True)
    count, failed = 0, {}
    for (row, beats), episodes in zip(results.by_record(), results.episodes(), strict=True):
        record = row["record"]
        try:
            if record.count("/") > _MOST_DEPTH:
                raise OSError(errno.ENAMETOOLONG, "it has too many folders")
            for suffix in suffixes:
                with _whole_or_nothing(out / f"{relative_path(record)}.{suffix}") as file:
                    file.write(_annotations(suffix, beats, episodes, row))
                count += 1
        except OSError as error:
            if error.errno not in _BAD_NAME:
                raise
            failed[record] = (
                f"{row['source']}: its id cannot be the name of a file in {out} "
                f"({error.strerror}); rename the input, or export CSV"
            )
    return count, failed


def _annotations(
    suffix: str,
    beats: Mapping[str, np.ndarray],
    episodes: Mapping[str, np.ndarray] | None,
    row: Mapping[str, Any],
) -> bytes:
    r, fs = beats["r"], row["fs"]
    if suffix == "wave":
        return wave_annotations(beats, fs)
    if episodes is None:
        return beat_annotations(r, fs)
    rhythms, arrests = rhythm_notes(beats, episodes), arrests_of(episodes, r, fs)
    return labelled_annotations(r, beats["label"], rhythms, fs, arrests, row["samples"])
