"""One record of a results folder, and its signal from the run's input. Nothing is analysed."""

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from jaxecg.api.table import Table
from jaxecg.errors import JaxEcgError
from jaxecg.io.discover import discover
from jaxecg.io.fingerprints import is_packed_from, of_files, with_id
from jaxecg.io.leads import choose_leads
from jaxecg.io.read import Record, read
from jaxecg.io.readers import open_source
from jaxecg.io.record import Channel
from jaxecg.io.source import Hints, OpenFiles, Source, errors_naming
from jaxecg.runs.results import Results
from jaxecg.viz.clock import Start


class Inputs:
    """The files that a run read, as long as they are unchanged."""

    def __init__(self, results: Results) -> None:
        self._settings = results.settings
        self._hints = Hints.of_settings(results.settings)
        self._sources: dict[str, dict[str, Source]] = {}

    def source(self, row: Mapping[str, Any]) -> Source:
        """The source of a record. Named by its own path, a file's ids lack the folders above it."""
        parts = row["record"].split("/")
        for path in filter(None, (row["shard"], row["source"])):
            with suppress(JaxEcgError):
                if path not in self._sources:
                    self._sources[path] = self._discovered(path)
                by_id = self._sources[path]
                named = [by_id.get("/".join(parts[first:])) for first in range(len(parts))]
                named.append(by_id.get(of_files(row["fingerprint"])))
                for source in [*named, *(by_id.values() if len(by_id) == 1 else ())]:
                    if source and is_packed_from(row["fingerprint"], source.fingerprint):
                        return source
        raise JaxEcgError("its input has moved or changed since the run")

    def _discovered(self, path: str) -> dict[str, Source]:
        """A file's sources by id; and by fingerprint, since a user's ids are not at hand."""
        sources = discover([path], self._hints)
        renamed = (with_id(source, source.id) for source in sources if source.format == "array")
        return {source.fingerprint: source for source in renamed} | {
            source.id: source for source in sources
        }

    @contextmanager
    def leads(self, row: Mapping[str, Any]) -> Iterator[list[Channel]]:
        """The channels that were analysed."""
        source = self.source(row)
        with closing(OpenFiles()) as files, errors_naming(source.path):
            lead = row["lead"] if row.get("lead_choice") == "signal" else self._settings["lead"]
            yield choose_leads(open_source(source, self._hints, files), lead)

    def start(self, row: Mapping[str, Any]) -> Start:
        with suppress(JaxEcgError, OSError), closing(OpenFiles()) as files:
            recording = open_source(self.source(row), self._hints, files)
            return recording.stated(identifiers=True, with_events=False).start
        return None


class StoredRecord(NamedTuple):
    results: Results
    #: The record's row of `records`. A null is None.
    row: Mapping[str, Any]
    #: The tables that the run has. A null is NaN.
    tables: Mapping[str, Table]
    inputs: Inputs

    @staticmethod
    def of(results: Results, record: str | None) -> "StoredRecord":
        row, stored = results.of_record(record)
        if not row["samples"]:
            raise JaxEcgError(f"{row['record']} has no results to show, since {row['message']}")
        tables = {
            name: Table(
                {column_name: table[column_name].to_numpy() for column_name in table.column_names},
                slice(None),
            )
            for name, table in stored.items()
        }
        return StoredRecord(results, row, tables, Inputs(results))

    @property
    def start(self) -> Start:
        """The record's start, from the results if they have it, and else from the input."""
        if (stated := self.tables.get("metadata")) is None:
            return self.inputs.start(self.row)
        clock = stated["clock_time"][0]
        return stated["start_time"][0].item() or (dt.time.fromisoformat(clock) if clock else None)

    def median_beat(self) -> Record | None:
        shard = self.results.folder / "median_beats" / Path(self.row["part"]).with_suffix(".h5")
        has_leads = "ok" in self.tables["lead_measurements"]["status"].tolist()
        has_one = has_leads and self.tables["measurements"]["qrs_ms"][0] > 0
        return read(shard, record=self.row["record"]) if has_one else None
