"""The stage that measures heart rate variability in windows."""

from dataclasses import dataclass
from typing import Any

from jaxecg.engine.stage import Option, Stage, Work
from jaxecg.methods.hrv.parameters import WINDOW_S, checked_window
from jaxecg.methods.registry import VARIABILITY
from jaxecg.tables import Column, ResultTable

HRV_WINDOW = {
    "start_s": Column("float64", "s", "the window's start"),
    "stop_s": Column("float64", "s", "its end; a record's last window ends with the record"),
    "nn_share": Column("float64", "", "the share of its time that N-N intervals fill, from 0 to 1"),
}
HRV_MEASURES = {
    "mean_nn_ms": Column("float64", "ms", "the mean of the N-N intervals"),
    "sdnn_ms": Column("float64", "ms", "their standard deviation"),
    "rmssd_ms": Column("float64", "ms", "the root mean square of their successive differences"),
    "pnn50_percent": Column("float64", "%", "the share of those differences above 50 ms"),
    "triangular_index": Column("float64", "", "the intervals over those in the fullest bin"),
    "vlf_ms2": Column("float64", "ms²", "the power from 0.0033 to 0.04 Hz"),
    "lf_ms2": Column("float64", "ms²", "the power from 0.04 to 0.15 Hz"),
    "hf_ms2": Column("float64", "ms²", "the power from 0.15 to 0.4 Hz"),
    "total_power_ms2": Column("float64", "ms²", "the sum of those three"),
    "lf_hf_ratio": Column("float64", "", "LF over HF"),
    "sd1_ms": Column("float64", "ms", "the width of the Poincaré plot"),
    "sd2_ms": Column("float64", "ms", "its length"),
    "sample_entropy": Column("float64", "", "of two intervals, within 0.2 standard deviations"),
    "dfa_alpha1": Column("float64", "", "the slope of detrended fluctuation over 4 to 16 beats"),
    "deceleration_capacity_ms": Column("float64", "ms", "by phase-rectified signal averaging"),
}
HRV_SUMMARY = {
    "sdann_ms": Column(
        "float64", "ms", "the standard deviation of the whole windows' `mean_nn_ms`"
    ),
    "sdnn_index_ms": Column("float64", "ms", "the mean of their `sdnn_ms`"),
}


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
    )
    routine = VARIABILITY

    def __post_init__(self) -> None:
        object.__setattr__(self, "hrv_window_s", checked_window(self.hrv_window_s, self.time_scale))

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.hrv.windows import windowed_hrv

        return windowed_hrv(work, tuple(HRV_MEASURES), self.hrv_window_s, float(self.time_scale))


STAGE = Hrv
