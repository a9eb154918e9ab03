"""Reading a results folder."""

import json
import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from jaxecg.errors import JaxEcgError
from jaxecg.io.parts import WORK_FOLDER, read_settings
from jaxecg.io.results.parquet import opened, read_part, rows_of
from jaxecg.io.shards.reader import own_shard
from jaxecg.runs.tables import RECORDS, tables_in
from jaxecg.words import counted


def check_part(folder: Path, part: str, settings: Mapping[str, Any], with_signals: bool) -> None:
    """Raises if a file of the part is missing or cut short. Other damage shows as they are read."""
    records = read_part(folder / RECORDS.file(part), ["status", "beats"]).to_pydict()
    for table in tables_in(settings):
        path = folder / table.file(part)
        if not table.is_shards:
            with opened(path) as file:
                rows = file.metadata.num_rows
            if table.name == "beats" and rows != (beats := sum(records["beats"])):
                raise JaxEcgError(
                    f"{path}: this result file has {counted(rows, 'beat')} where its records "
                    f"count {beats:,}; repeat the run"
                )
        elif with_signals and set(records["status"]) != {"error"}:
            own_shard(path).close()


class Results:
    """A results folder, for reading. A part counts once its `records` file is there."""

    def __init__(self, folder: Path, with_signals: bool = False) -> None:
        """It raises if a table is damaged, or `with_signals` one of its shards."""
        settings = read_settings(folder)
        if settings is None or settings["kind"] != "results":
            raise JaxEcgError(f"{folder}: it holds no results; name the -o folder of a jaxecg run")
        self.folder, self.settings = folder, settings
        # A part's `beats` appear first, so a run that is under way is seldom caught in between.
        begun, self.parts = self._files_of("beats"), self._files_of("records")
        for name in sorted(set(begun) - set(self.parts)):
            logging.getLogger("jaxecg").warning(
                "%s is missing, so the records of that part are left out; repeat the run.",
                folder / RECORDS.name / name,
            )
        if not self.parts:
            raise JaxEcgError(f"{folder}: no record is finished yet; repeat jaxecg run")
        for name in self.parts:
            check_part(folder, Path(name).stem, settings, with_signals)

    def _files_of(self, table: str) -> list[str]:
        return sorted(path.name for path in self.folder.glob(f"{table}/jaxecg-*.parquet"))

    def each(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return (read_part(self.folder / table / part, columns) for part in self.parts)

    def records(self) -> pa.Table:
        return pa.concat_tables(self.each("records"))

    def of_record(self, record: str | None) -> tuple[dict[str, Any], dict[str, pa.Table]]:
        """A record's row of `records`, with its `part`; and its rows of each other table."""
        parts = zip(self.parts, self.each("records", ["record"]), strict=True)
        part_of = {
            record_id: part for part, table in parts for record_id in table["record"].to_pylist()
        }
        if (
            record := next(iter(part_of)) if record is None and len(part_of) == 1 else record
        ) not in part_of:
            lacking = "" if record is None else f", but no {record!r}"
            ids = ", ".join(list(part_of)[:5]) + " ..." * (len(part_of) > 5)
            raise JaxEcgError(
                f"{self.folder}: it holds {counted(len(part_of), 'record')}{lacking}; choose one "
                f"of {ids} with --record"
            )
        part, names = part_of[record], (x.name for x in tables_in(self.settings) if not x.is_shards)
        tables = {name: rows_of(self.folder / name / part, str(record)) for name in names}
        return tables["records"].to_pylist()[0] | {"part": part}, tables

    def by_record(self) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
        """The row of each record that did not fail, and its beats; a null is NaN."""
        for records, beats in zip(self.each("records"), self.each("beats"), strict=True):
            columns = {name: beats[name].to_numpy() for name in beats.column_names[1:]}
            rows = [row for row in records.to_pylist() if row["status"] != "error"]
            stops = np.cumsum([row["beats"] for row in rows], dtype=int)
            if len(beats) != sum(row["beats"] for row in rows):
                raise JaxEcgError(f"{self.folder}: a run has changed it meanwhile; try again")
            for row, stop in zip(rows, stops, strict=True):
                yield row, {name: x[stop - row["beats"] : stop] for name, x in columns.items()}

    def episodes(self) -> Iterator[dict[str, np.ndarray] | None]:
        """The episodes of each record of `by_record` in turn; None if the run looked for none."""
        for part, records in zip(
            self.parts, self.each("records", ["record", "status"]), strict=True
        ):
            names = [row["record"] for row in records.to_pylist() if row["status"] != "error"]
            if not self.settings.get("rhythm"):
                yield from [None] * len(names)
                continue
            table = read_part(self.folder / "episodes" / part)
            columns = {name: table[name].to_numpy() for name in table.column_names}
            counts = Counter(columns["record"].tolist())
            for start, stop in pairwise(accumulate((counts[name] for name in names), initial=0)):
                yield {name: x[start:stop] for name, x in columns.items()}

    def timing(self) -> tuple[float, float]:
        """The hours of ECG that the completed runs did, and the seconds that they took."""
        hours = seconds = 0.0
        for path in (self.folder / WORK_FOLDER).glob("timing-*.json"):
            with suppress(OSError, ValueError, KeyError):
                run = json.loads(path.read_bytes())
                hours, seconds = hours + run["hours"], seconds + run["seconds"]
        return hours, seconds
