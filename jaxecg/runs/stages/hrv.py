"""The stage that measures heart rate variability in windows."""

import numpy as np
from jaxtyping import Bool

from jaxecg.analysis.hrv import Intervals, windowed_hrv
from jaxecg.analysis.series import BeatSeries
from jaxecg.runs.stages.interface import Output, Rows, Work


def apply(work: Work, series: BeatSeries, is_nn: Bool[np.ndarray, " beats"]) -> Output:
    intervals = Intervals(series.rows, series.precise / series.fs, series.rr_ms, is_nn)
    duration_s = work.stream.lengths / [signal.fs for signal in work.signals]
    job = work.job
    found = windowed_hrv(intervals, duration_s, job.hrv_window_s, job.time_scale, work.stream)
    return Output({"hrv": Rows(found.columns, found.rows.counts), "records": Rows(found.summary)})
