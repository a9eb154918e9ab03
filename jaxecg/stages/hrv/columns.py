"""The columns of heart rate variability."""

from jaxecg.tables import Column

HRV_WINDOW = {
    "start_s": Column("float64", "s", "the window's start"),
    "stop_s": Column("float64", "s", "its end; a record's last window ends with the record"),
    "nn_share": Column("float64", "", "the share of its time that N-N intervals fill, from 0 to 1"),
}
HRV_MEASURES = {
    "mean_nn_ms": Column("float64", "ms", "the mean of the N-N intervals"),
    "sdnn_ms": Column("float64", "ms", "their standard deviation"),
    "rmssd_ms": Column("float64", "ms", "the root mean square of their successive differences"),
    "pnn50_percent": Column(
        "float64", "%", "those differences above 50 ms, divided by the number of differences"
    ),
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
_AS_IN_WINDOWS = {
    name: column._replace(meaning="as in `hrv`, for a whole record of ten minutes or more")
    for name, column in HRV_MEASURES.items()
}
WHOLE_RECORD = {
    **{name: _AS_IN_WINDOWS[name] for name in ("mean_nn_ms", "pnn50_percent", "triangular_index")},
    **{name: _AS_IN_WINDOWS[name] for name in ("vlf_ms2", "lf_ms2", "hf_ms2", "lf_hf_ratio")},
    "ulf_ms2": Column("float64", "ms²", "the power below 0.0033 Hz, in an hour or more"),
    "total_power_ms2": Column("float64", "ms²", "the sum of ULF, VLF, LF and HF"),
}
