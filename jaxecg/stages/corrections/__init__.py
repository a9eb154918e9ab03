"""The stage that puts a user's beats in the place of the detector's, for all later stages."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxecg.engine.stage import Option, Rows, Work
from jaxecg.stages.given import TableStage
from jaxecg.tables import Column, ResultTable

ORIGIN = {
    "beats_from": Column("text", "", "`given` if the beats are yours, and else `detector`"),
    "beats_hash": Column("text", "", "a hash of the beats and labels that you gave for it"),
}


@dataclass(frozen=True)
class Corrections(TableStage):
    beats: Any
    time_scale: float = 1.0

    #: No user's stage can have this name.
    name = "detect.corrections"
    options = (
        Option(
            "beats",
            "Take these beats in place of the detector's: a table of record, time_s and optionally "
            "label; a results folder; or WFDB annotations, as a file, a folder or an extension.",
            None,
            metavar="FILE",
        ),
    )
    tables = (ResultTable("records", ORIGIN),)

    def read(self, origins: Mapping[str, str]) -> dict[str, Any]:
        from jaxecg.stages.corrections.reading import read_beats

        return read_beats(self.beats, origins)

    def refusals(self, work: Work) -> Mapping[int, str]:
        from jaxecg.stages.corrections.replacing import fault_in

        lengths, fs = work.stream.lengths, work.signals.fs
        faults = {k: fault_in(rows, lengths[k], fs[k]) for k, rows in self.rows_in(work)}
        return {k: fault for k, fault in faults.items() if fault}

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.corrections.replacing import replace_beats

        return replace_beats(work, dict(self.rows_in(work)), self.time_scale)

    def rows(self, table: ResultTable, work: Work) -> Rows:
        from jaxecg.io.results.coded import Coded

        origins = [
            "given" if record_id in self.beats.by_record else "detector" for record_id in work.ids()
        ]
        return Rows({"beats_from": Coded.of(origins)} | self.hashes(work))


STAGE = Corrections
