"""The stage that labels the beats, finds the episodes, and sums up each record and each hour."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, NamedTuple

from jaxecg.engine.stage import Option, Rows, Stage, Work
from jaxecg.methods.common.schema import changed, flat
from jaxecg.methods.holter.parameters import Thresholds
from jaxecg.methods.registry import LABELLER
from jaxecg.stages.rhythm.columns import EPISODE, HOLTER, HOUR, LABEL, SUMMARY
from jaxecg.tables import ResultTable

_METAVARS = {"s": "SECONDS", "bpm": "BPM", "beats": "COUNT"}


class RhythmFindings(NamedTuple):
    #: `Intervals`.
    intervals: Any
    #: `BeatLabels`.
    labels: Any = None
    #: The rows of `episodes`, `hours` and `records`.
    tables: Any = None
    #: Each beat's outline, until the shapes are found.
    outlines: Any = None


@dataclass(frozen=True)
class Rhythm(Stage, Thresholds):
    time_scale: float = 1.0

    name = "rhythm"
    needs = ("detect", "rhythm.arrests")
    options = (
        Option(
            "rhythm",
            "Also label the beats, group them by shape, find the episodes, and sum up each hour.",
        ),
        *(
            Option(
                parameter.name,
                parameter.meaning,
                parameter.value,
                metavar=_METAVARS[parameter.name.split("_")[-1]],
            )
            for parameter in flat(Thresholds())
        ),
    )
    tables = (
        ResultTable("beats", LABEL),
        ResultTable("episodes", EPISODE, "a row for each spell of a rhythm, pause and ectopic run"),
        ResultTable("hours", HOUR, "a row for each hour of a record", since=5),
        ResultTable("records", SUMMARY),
        ResultTable("records", HOLTER, since=5),
    )
    algorithm = LABELLER

    def __post_init__(self) -> None:
        checked = {
            parameter.name: parameter.checked(getattr(self, parameter.name))
            for parameter in flat(Thresholds())
        }
        vars(self).update(asdict(changed(Thresholds(), checked)))

    def prepare(self, work: Work) -> None:
        from jaxecg.stages.rhythm.excerpts import prepare_excerpts
        from jaxecg.stages.rhythm.one_tile import labelling_steps

        prepare_excerpts(work.stream)
        sample_ms = 1000 * self.time_scale / work.signals.fs
        work.after_beats.append(partial(labelling_steps, sample_ms, work.stream.options))

    def compute(self, work: Work) -> RhythmFindings:
        from jaxecg.stages.rhythm.labelling import label_beats
        from jaxecg.stages.rhythm.summary import summary_tables

        labels, intervals, outlines = label_beats(work, self.time_scale)
        tables = summary_tables(work, labels, intervals, self, self.time_scale)
        return RhythmFindings(intervals, labels, tables, outlines)

    def rows(self, table: ResultTable, work: Work) -> Rows:
        intervals, labels, tables, _ = work.findings[self.name]
        if table.name == "beats":
            return Rows(labels.columns(), intervals.rows.counts)
        return tables[table.name].of(table)


STAGE = Rhythm
