"""The stage that adds P, QRS and T to the beats, and their medians to the records."""

from dataclasses import dataclass
from typing import Any

from jaxecg.engine.stage import Option, Rows, Stage, Work
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.registry import DELINEATORS, Algorithm
from jaxecg.stages.delineate.columns import WAVE_MEDIANS, WAVES
from jaxecg.stages.detect import BEAT, PRECISE_TIME
from jaxecg.tables import ResultTable, meaning_all

_BY_LEAD = {
    **meaning_all(BEAT, "as in `beats`"),
    **meaning_all(WAVES, "as in `beats`, for this lead alone"),
    **meaning_all(PRECISE_TIME, "as in `beats`"),
}


@dataclass(frozen=True)
class Delineate(Stage):
    method: MethodLike = "fusion"
    time_scale: float = 1.0

    name = "delineate"
    options = (Option("waves", "Also find P, QRS and T, with their intervals and amplitudes."),)
    tables = (
        # Released columns keep their places.
        ResultTable("beats", WAVES, before="precise_s"),
        ResultTable(
            "lead_waves",
            _BY_LEAD,
            "a row for each beat in each lead, when several leads are analysed",
            by_lead=True,
        ),
        ResultTable("records", WAVE_MEDIANS),
    )
    takes_tiles = True

    @property
    def algorithm(self) -> Algorithm:
        return look_up(DELINEATORS, self.method)

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.delineate.delineation import delineate_series

        return delineate_series(work, work.findings["detect"].series, self.method)

    def rows(self, table: ResultTable, work: Work) -> Rows:
        from jaxecg.stages.delineate.delineation import wave_medians

        series, waves = work.findings["detect"].series, work.findings[self.name]
        if table.name == "beats":
            return Rows(waves.beats, series.rows.counts)
        if table.by_lead:
            return Rows(waves.leads, waves.lead_rows.counts)
        return Rows(wave_medians(waves.beats, series, self.time_scale))


STAGE = Delineate
