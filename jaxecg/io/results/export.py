"""Results as CSV and as WFDB annotation files."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from jaxecg.errors import JaxEcgError
from jaxecg.io.results.annotations import (
    beat_annotations,
    labelled_annotations,
    rhythm_notes,
    wave_annotations,
)
from jaxecg.io.results.folder import Results
from jaxecg.tables import TABLES

_FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"
_UNSAFE_IN_NAME = re.compile(r'[%\\:*?"<>|\x00-\x1f]')


def _refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    for path in () if overwrite else paths:
        if path.exists():
            raise JaxEcgError(
                f"{path}: it exists; choose another place with -o, or pass --overwrite"
            )


@contextmanager
def _whole_or_nothing(path: Path) -> Iterator[BinaryIO]:
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(".jaxecg-export")
    try:
        with scratch.open("wb") as file:
            yield file
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _as_text(table: pa.Table) -> pa.Table:
    """An apostrophe keeps a spreadsheet from taking a cell for a formula."""
    columns = [
        pc.replace_substring_regex(column, _FORMULA_START, r"'\1", max_replacements=1)
        if pa.types.is_string(column.type)
        else column
        for column in table.columns
    ]
    return pa.table(columns, names=table.column_names)


def export_csv(results: Results, out: Path, overwrite: bool) -> int:
    tables = [name for name, table in TABLES.items() if not table.is_shards and results.has(name)]
    paths = (
        {"beats": out} if out.suffix.lower() == ".csv" else {t: out / f"{t}.csv" for t in tables}
    )
    _refuse_existing(paths.values(), overwrite)
    for table, path in paths.items():
        with _whole_or_nothing(path) as file:
            for number, part in enumerate(results.each(table)):
                header = pyarrow.csv.WriteOptions(include_header=number == 0)
                pyarrow.csv.write_csv(_as_text(part), file, header)
    return len(paths)


def relative_path(record: str) -> str:
    """A path that stays below a folder whatever the id is. Different ids keep different paths."""
    parts = _UNSAFE_IN_NAME.sub(lambda found: f"%{ord(found[0]):02X}", record).split("/")
    return "/".join(part if part.strip(". ") else f"%{part.encode().hex()}%" for part in parts)


def export_wfdb(results: Results, out: Path, overwrite: bool) -> int:
    """Records that failed get no file; those without beats get an empty one."""
    suffixes = ("qrs", "wave") if results.settings["waves"] else ("qrs",)
    rows = results.records().select(["record", "status"]).to_pylist()
    names = [relative_path(row["record"]) for row in rows if row["status"] != "error"]
    _refuse_existing((out / f"{name}.{end}" for name in names for end in suffixes), overwrite)
    for (row, beats), episodes in zip(results.by_record(), results.episodes(), strict=True):
        for suffix in suffixes:
            with _whole_or_nothing(out / f"{relative_path(row['record'])}.{suffix}") as file:
                if suffix == "wave":
                    file.write(wave_annotations(beats, row["fs"]))
                elif episodes is None:
                    file.write(beat_annotations(beats["r"], row["fs"]))
                else:
                    notes = rhythm_notes(beats, episodes)
                    file.write(labelled_annotations(beats["r"], beats["label"], notes, row["fs"]))
    return len(names) * len(suffixes)
