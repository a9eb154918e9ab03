"""The stage that measures heart rate variability in windows, and over whole records."""

from dataclasses import dataclass
from typing import Any

from jaxecg.engine.stage import Option, Rows, Stage, Work
from jaxecg.methods.hrv.parameters import WINDOW_S, checked_window
from jaxecg.methods.registry import VARIABILITY
from jaxecg.stages.hrv.columns import HRV_MEASURES, HRV_SUMMARY, HRV_WINDOW, WHOLE_RECORD
from jaxecg.tables import ResultTable


@dataclass(frozen=True)
class Hrv(Stage):
    hrv_window_s: float = WINDOW_S
    time_scale: float = 1.0

    name = "hrv"
    needs = ("rhythm",)
    options = (
        Option("hrv", "Also measure heart rate variability. It implies `rhythm`."),
        Option("hrv_window_s", "The length of each window of `hrv`, in seconds.", WINDOW_S),
    )
    tables = (
        ResultTable(
            "hrv", HRV_WINDOW | HRV_MEASURES, "a row for each window of a record with beats"
        ),
        ResultTable("records", HRV_SUMMARY),
        ResultTable("records", WHOLE_RECORD, since=5),
    )
    algorithm = VARIABILITY

    def __post_init__(self) -> None:
        object.__setattr__(self, "hrv_window_s", checked_window(self.hrv_window_s, self.time_scale))

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.hrv.records import hrv_tables
        from jaxecg.stages.hrv.spans import NnSeries

        series = NnSeries(work.findings["rhythm"].intervals, work.stream, float(self.time_scale))
        return hrv_tables(series, self.hrv_window_s) | {"series": series}

    def rows(self, table: ResultTable, work: Work) -> Rows:
        return work.findings[self.name][table.name].of(table)


STAGE = Hrv
