"""Reading a results folder."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from jaxecg.errors import JaxEcgError
from jaxecg.io.parts import WORK_FOLDER, read_settings
from jaxecg.io.results.parquet import read_part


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

    def episodes(self) -> Iterator[dict[str, np.ndarray] | None]:
        """Those of each record of `by_record` in turn; None if the run looked for none."""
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
