"""The stage that gives what each file says, and the clock time of hours and episodes."""

from dataclasses import dataclass
from typing import Any

from jaxecg.engine.stage import Option, Rows, Stage, Work
from jaxecg.stages.metadata.columns import CLOCK, EVENT, METADATA
from jaxecg.tables import ResultTable


@dataclass(frozen=True)
class FileMetadata(Stage):
    identifiers: bool = False

    name = "metadata"
    needs = ()
    options = (
        Option(
            "metadata",
            "Also give what the files say: start time, age, sex, device, comments, the machine's "
            "measurements and statements, and events.",
            only_in_runs=True,
        ),
        Option(
            "identifiers",
            "Let `metadata` give patients' names, ids and birth dates too.",
            only_in_runs=True,
        ),
    )
    tables = (
        ResultTable("metadata", METADATA, "a row for each record", since=5),
        ResultTable("file_events", EVENT, "a row for each event that a file notes", since=5),
        *(ResultTable(name, CLOCK, since=5, only_adds=True) for name in ("episodes", "hours")),
    )

    def inspect(self, recording: Any) -> Any:
        from jaxecg.stages.metadata.rows import described

        return described(recording, self.identifiers)

    def compute(self, work: Work) -> Any:
        return work.findings[self.name]

    def rows(self, table: ResultTable, work: Work) -> Rows:
        from jaxecg.stages.metadata.rows import clock_rows, event_rows, metadata_rows

        hashes, stated = zip(*work.findings[self.name], strict=True)
        if table.name == "metadata":
            return metadata_rows(hashes, stated)
        if table.name == "file_events":
            return event_rows(stated)
        columns, counts = work.findings["rhythm"].tables[table.name]
        return clock_rows(stated, columns["start_s"], counts)


STAGE = FileMetadata
