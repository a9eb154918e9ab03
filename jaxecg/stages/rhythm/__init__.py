"""The stage that labels the beats, finds the episodes, and takes SDNN and RMSSD by the labels."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from jaxecg.engine.stage import Option, Rows, Stage, Work
from jaxecg.methods.registry import LABELLER
from jaxecg.stages import detect
from jaxecg.tables import Column, ResultTable

LABEL = {
    "label": Column("text", "", "`N`, `S`, `V`, `F` or `Q`: the beat's AAMI class"),
    "label_confidence": Column(
        "float32", "", "the probability that the label is right; null in unusable signal"
    ),
}
EPISODE = {
    "kind": Column("text", "", "`af`, `flutter`, `paced`, `vf`, `pause`, `v_run` or `s_run`"),
    "start_s": Column(
        "float64",
        "s",
        "the time of its first beat, or of the one before the pause; without one, its start",
    ),
    "stop_s": Column(
        "float64",
        "s",
        "the time of its last beat, or of the one after the pause; without one, its end",
    ),
    "beats": Column("int64", "", "the number of beats, with those two"),
    "heart_rate_bpm": Column(
        "float64", "1/min", "from the mean RR interval between them; null with fewer than two"
    ),
}
SUMMARY = {
    "s_beats": Column("int64", "", "the number of beats labelled S"),
    "v_beats": Column("int64", "", "the number of beats labelled V"),
    "af_share": Column(
        "float64", "", "the share of the usable time in atrial fibrillation, from 0 to 1"
    ),
    "longest_rr_ms": Column("float64", "ms", "the longest RR interval in usable signal"),
    **{name: detect.SUMMARY[name] for name in ("sdnn_ms", "rmssd_ms")},
}


@dataclass(frozen=True)
class Rhythm(Stage):
    time_scale: float = 1.0

    name = "rhythm"
    needs = ("detect", "rhythm.arrests")
    options = (
        Option(
            "rhythm",
            "Also label the beats, and find fibrillation, flutter, pacing, pauses and runs.",
        ),
    )
    tables = (
        ResultTable("beats", LABEL),
        ResultTable("episodes", EPISODE, "a row for each spell of a rhythm, pause and ectopic run"),
        ResultTable("records", SUMMARY),
    )
    routine = LABELLER

    def prepare(self, work: Work) -> None:
        from jaxecg.stages.rhythm.excerpts import prepare_excerpts
        from jaxecg.stages.rhythm.one_tile import labelling_steps

        prepare_excerpts(work.stream)
        sample_ms = 1000 * self.time_scale / work.signals.fs
        work.after_beats.append(partial(labelling_steps, sample_ms, work.stream.options))

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.rhythm.labelling import label_beats

        return label_beats(work, self.time_scale)

    def rows(self, table: ResultTable, work: Work) -> Rows:
        from jaxecg.stages.rhythm.episodes import find_episodes, rhythm_summary

        series, (labels, intervals) = work.findings["detect"].series, work.findings[self.name]
        if table.name == "beats":
            return Rows(labels.columns(), series.rows.counts)
        if table.name == "episodes":
            return find_episodes(work, series, labels, self.time_scale)
        return rhythm_summary(series, labels.label, labels.fibrillation, intervals.is_nn)


STAGE = Rhythm
