"""The stage that finds the beats and the unusable spans, and sums up each record."""

from dataclasses import dataclass
from typing import Any

from jaxecg.engine.stage import Rows, Stage, Work
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.registry import DETECTORS, Algorithm
from jaxecg.tables import Column, ResultTable, position

BEAT = {
    "r": position("the main peak of the QRS, which may point down"),
    "time_s": Column("float64", "s", "the time of `r` from the record's start"),
    "confidence": Column(
        "float32", "", "the probability that it is a beat; null for the published methods"
    ),
}
PRECISE_TIME = {
    "precise_s": Column(
        "float64", "s", "the time of the peak at `r` to a fraction of a sample, on which RR rests"
    ),
}
SPAN = {
    "start": position("the first sample of the span"),
    "stop": position("the first sample after it"),
    "start_s": Column("float64", "s", "the time of `start`"),
    "stop_s": Column("float64", "s", "the time of `stop`"),
}
SUMMARY = {
    "status": Column("text", "", "`ok`, `no_ecg` or `error`"),
    "message": Column("text", "", "why the status is not `ok`"),
    "lead": Column("text", "", "the analysed leads, with commas between them"),
    "fs": Column("float64", "Hz", "their sampling rate"),
    "samples": Column("int64", "", "the number of samples in each"),
    "duration_s": Column("float64", "s", "their duration"),
    "beats": Column("int64", "", "the number of beats"),
    "heart_rate_bpm": Column(
        "float64", "1/min", "from the mean of all RR intervals in usable signal, ectopic ones too"
    ),
    "sdnn_ms": Column(
        "float64", "ms", "the standard deviation of the normal-to-normal intervals; null if too few"
    ),
    "rmssd_ms": Column(
        "float64", "ms", "the root mean square of their successive differences; null if too few"
    ),
    "usable_share": Column("float64", "", "the share of the signal that is usable, from 0 to 1"),
    "confidence": Column("float32", "", "the mean confidence of the beats"),
}


@dataclass(frozen=True)
class Detect(Stage):
    method: MethodLike = "fusion"

    name = "detect"
    needs = ()
    tables = (
        ResultTable("beats", BEAT | PRECISE_TIME, "a row for each beat"),
        ResultTable(
            "unusable", SPAN, "a row for each span that is missing, held at one value or too noisy"
        ),
        ResultTable("records", SUMMARY, "a row for each input"),
    )
    takes_tiles = True

    @property
    def algorithm(self) -> Algorithm:
        return look_up(DETECTORS, self.method)

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.detect.detection import Detection

        return Detection(work, self.method)

    def rows(self, table: ResultTable, work: Work) -> Rows:
        from jaxecg.stages.detect.rows import record_rows, unusable_rows

        series = work.findings[self.name].series
        if table.name == "beats":
            return Rows(series.columns(), series.rows.counts)
        if table.name == "unusable":
            return unusable_rows(work, series)
        return record_rows(work, series, with_variability="sdnn_ms" in table.columns)


STAGE = Detect
