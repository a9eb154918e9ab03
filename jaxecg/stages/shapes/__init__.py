"""The stage that groups each record's beats by their shape. It comes with the rhythm."""

from dataclasses import dataclass
from typing import Any

from jaxecg.engine.stage import Stage, Work
from jaxecg.methods.registry import GROUPER
from jaxecg.tables import Column, ResultTable

SHAPE = {
    "shape": Column("int64", "", "its number in the record, from 1 for the commonest"),
    "label": Column("text", "", "the label of all its beats"),
    "beats": Column("int64", "", "the number of its beats"),
    "typical_s": Column("float64", "s", "the `time_s` of its most typical beat"),
}
_OF_A_BEAT = Column(
    "int64", "", "its group in `shapes`; null in unusable signal, and with under 100 beats"
)


@dataclass(frozen=True)
class Shapes(Stage):
    #: No user's stage can have this name.
    name = "rhythm.shapes"
    needs = ("rhythm",)
    tables = (
        ResultTable("beats", {"shape": _OF_A_BEAT}, since=5),
        ResultTable("shapes", SHAPE, "a row for each group of beats that look alike", since=5),
    )
    algorithm = GROUPER

    def settings(self) -> dict[str, Any]:
        return {self.name: True}

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.shapes.grouping import shape_tables

        rhythm = work.findings["rhythm"]
        work.findings["rhythm"] = rhythm._replace(outlines=None)
        series = work.findings["detect"].series
        return shape_tables(work.stream, series, rhythm.labels.label, rhythm.outlines)


STAGE = Shapes
