"""The stage that adds a row to `hrv` for each of a user's events."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxecg.engine.stage import Option, Rows, Work
from jaxecg.methods.hrv.parameters import WINDOW_S
from jaxecg.stages.given import TableStage
from jaxecg.stages.hrv.columns import HRV_MEASURES, HRV_WINDOW
from jaxecg.tables import Column, ResultTable

_EVENT = {"event": Column("text", "", "the event whose span it is; null in a plain window")}
_HASH = {"events_hash": Column("text", "", "a hash of the events that you gave for it")}


@dataclass(frozen=True)
class Events(TableStage):
    events: Any
    hrv_window_s: float = WINDOW_S

    #: No user's stage can have this name.
    name = "hrv.events"
    needs = ("hrv",)
    options = (
        Option(
            "events",
            "Also measure heart rate variability on each span in this table of record, event, "
            "start_s and stop_s. It implies `hrv`.",
            None,
            metavar="FILE",
        ),
    )
    tables = (ResultTable("hrv", HRV_WINDOW | HRV_MEASURES | _EVENT), ResultTable("records", _HASH))

    def read(self, origins: Mapping[str, str]) -> dict[str, Any]:
        from jaxecg.stages.events.reading import read_events

        return read_events(self.events, origins)

    def refusals(self, work: Work) -> Mapping[int, str]:
        from jaxecg.stages.events.reading import fault_in

        return {k: fault for k, rows in self.rows_in(work) if (fault := fault_in(rows))}

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.events.measuring import with_events

        rows = with_events(work, dict(self.rows_in(work)), float(self.hrv_window_s))
        return {"hrv": rows, "records": Rows(self.hashes(work))}


STAGE = Events
