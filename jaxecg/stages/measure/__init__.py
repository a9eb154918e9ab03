"""The stage that makes each record's median beat, and measures it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from jaxecg.engine.stage import Option, Stage, Work
from jaxecg.methods.registry import MEASURER
from jaxecg.stages.measure.columns import LEAD_MEASUREMENT, MEASUREMENT, QUALITY
from jaxecg.tables import ResultTable


@dataclass(frozen=True)
class Measure(Stage):
    time_scale: float = 1.0

    name = "measure"
    options = (
        Option(
            "measure",
            "Also make a median beat, and measure its global intervals, axes, heights and ST "
            "levels. Say whether the ECG is fit for that. By default it takes all leads.",
        ),
    )
    tables = (
        ResultTable(
            "measurements", MEASUREMENT, "a row for each record, measured on its median beat"
        ),
        ResultTable("measurements", QUALITY, since=6),
        ResultTable(
            "lead_measurements", LEAD_MEASUREMENT, "a row for each lead of each median beat"
        ),
        ResultTable("median_beats", {}, "each record's median beat as shards of float32"),
    )
    algorithm = MEASURER
    takes_all_leads = True

    def prepare(self, work: Work) -> None:
        from jaxecg.stages.measure.groups import Layouts
        from jaxecg.stages.measure.one_tile import measuring_steps

        work.findings[self.name] = layouts = Layouts(work.signals)
        facts = work.signals.fs, layouts, work.stream.options, self.time_scale
        work.after_beats.append(partial(measuring_steps, *facts))

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.measure.measuring import measured_groups
        from jaxecg.stages.measure.rows import as_tables

        layouts, series = work.findings[self.name], work.findings["detect"].series
        return as_tables(
            measured_groups(work, layouts, self.time_scale), work.signals, layouts, series
        )

    def rows(self, table: ResultTable, work: Work) -> Any:
        result = work.findings[self.name][table.name]
        return result if table.is_shards else result.of(table)


STAGE = Measure
