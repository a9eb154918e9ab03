"""Every result table: its columns, and their types, units and meaning.

The Parquet files, the exports and the column tables in docs/formats.md all follow from this file.
To add a column, declare it here, return it from its stage, and run `make tables`.
"""

from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

from jaxecg.errors import JaxEcgError


class Column(NamedTuple):
    type: Literal["text", "int64", "float32", "float64"]
    #: Empty for text, counts and shares.
    unit: str
    meaning: str


#: By name, in the order of the file.
Columns = Mapping[str, Column]


class ResultTable(NamedTuple):
    """A folder of a run's output, with a file for each part."""

    name: str
    meaning: str
    #: Empty for a table of signals, whose files are shards.
    columns: Columns
    #: The columns that say whose a row is. The run adds them to what the stages give.
    keys: tuple[str, ...] = ("record",)
    #: The setting of a results folder that says that it has this table. None is always.
    setting: str | None = None

    @property
    def is_shards(self) -> bool:
        return not self.columns

    def file(self, part: str) -> str:
        """The path of a part's file below the output folder."""
        return f"{self.name}/{part}.{'h5' if self.is_shards else 'parquet'}"

    def only(self, names: Collection[str]) -> "ResultTable":
        """The table with just these columns, in the declared order."""
        columns = {name: column for name, column in self.columns.items() if name in names}
        check_names(f"the columns of {self.name}", columns, names)
        return self._replace(columns=columns)


def check_names(what: str, declared: Collection[str], given: Collection[str]) -> None:
    """A column or a table that is undeclared or missing is a fault of ours, never a null."""
    faults = [f"{name} is not declared" for name in given if name not in declared]
    faults += [f"{name} is missing" for name in declared if name not in given]
    if faults:
        raise JaxEcgError(
            f"among {what}, {' and '.join(faults)}; this is a fault of jaxecg, please report it"
        )


def _position(meaning: str) -> Column:
    return Column("int64", "sample index", meaning)


def _meaning(columns: Columns, meaning: str) -> Columns:
    return {name: column._replace(meaning=meaning) for name, column in columns.items()}


#: The AAMI classes: normal, supraventricular, ventricular, fusion, and paced or unreadable.
CLASSES = ("N", "S", "V", "F", "Q")
N, S, V, F, Q = range(len(CLASSES))
#: The class of each of WFDB's symbols for a beat.
CLASS_OF_SYMBOL = {
    symbol: number
    for number, symbols in enumerate(("NLRBejn", "AaJS", "VrE", "F", "/fQ?"))
    for symbol in symbols
}

RECORD_ID = {"record": Column("text", "", "the record's id")}
BEAT = {
    "r": _position("the main peak of the QRS, which may point down"),
    "time_s": Column("float64", "s", "the time of `r` from the record's start"),
    "confidence": Column(
        "float32", "", "the probability that it is a beat; null for the published methods"
    ),
}
#: Its column stands last, so that the older ones keep their places.
PRECISE_TIME = {
    "precise_s": Column(
        "float64", "s", "the time of the peak at `r` to a fraction of a sample, on which RR rests"
    ),
}
#: In the order of time, which the delineators keep.
WAVE_POINTS = {
    "p_on": _position("the onset of P"),
    "p_peak": _position("the peak of P"),
    "p_off": _position("the end of P"),
    "qrs_on": _position("the onset of the QRS"),
    "q": _position("the dip before the first rise of the QRS"),
    "s": _position("the dip after that rise"),
    "qrs_off": _position("the end of the QRS"),
    "t_on": _position("the onset of T"),
    "t_peak": _position("the peak of T"),
    "t_off": _position("the end of T"),
}
INTERVALS = {
    "rr_ms": Column("float64", "ms", "since the beat before; null across unusable signal"),
    "pr_ms": Column("float64", "ms", "from `p_on` to `qrs_on`"),
    "qrs_ms": Column("float64", "ms", "from `qrs_on` to `qrs_off`"),
    "qt_ms": Column("float64", "ms", "from `qrs_on` to `t_off`"),
    "qtc_bazett_ms": Column("float64", "ms", "QT over the square root of RR in seconds"),
    "qtc_fridericia_ms": Column("float64", "ms", "QT over the cube root of RR in seconds"),
}
AMPLITUDES = {
    "p_mv": Column("float64", "mV", "the height at `p_peak`"),
    "q_mv": Column("float64", "mV", "the height at `q`"),
    "r_mv": Column("float64", "mV", "the height of the highest point of the QRS"),
    "s_mv": Column("float64", "mV", "the height at `s`"),
    "t_mv": Column("float64", "mV", "the height at `t_peak`"),
}
WAVES = WAVE_POINTS | INTERVALS | AMPLITUDES
LABEL = {
    "label": Column("text", "", "`N`, `S`, `V`, `F` or `Q`: the beat's AAMI class"),
    "label_confidence": Column(
        "float32", "", "the probability that the label is right; null in unusable signal"
    ),
}
EPISODE_KINDS = ("af", "pause", "v_run", "s_run")
EPISODE = {
    "kind": Column("text", "", "`af`, `pause`, `v_run` or `s_run`"),
    "start_s": Column("float64", "s", "the time of its first beat, or of the one before the pause"),
    "stop_s": Column("float64", "s", "the time of its last beat, or of the one after the pause"),
    "beats": Column("int64", "", "the number of beats, with those two"),
    "heart_rate_bpm": Column("float64", "1/min", "from the mean RR interval between them"),
}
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
SPAN = {
    "start": _position("the first sample of the span"),
    "stop": _position("the first sample after it"),
    "start_s": Column("float64", "s", "the time of `start`"),
    "stop_s": Column("float64", "s", "the time of `stop`"),
}
OUTCOME = {
    "status": Column("text", "", "`ok`, `no_ecg` or `error`"),
    "message": Column("text", "", "why the status is not `ok`"),
    "lead": Column("text", "", "the analysed leads, with commas between them"),
    "fs": Column("float64", "Hz", "their sampling rate"),
    "samples": Column("int64", "", "the number of samples in each"),
    "duration_s": Column("float64", "s", "their duration"),
}
BEAT_SUMMARY = {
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
WAVE_MEDIANS = {
    **_meaning(INTERVALS | AMPLITUDES, "the median over the beats in usable signal"),
    "pr_ms": Column(
        "float64", "ms", "that median; null unless most have a P, at a steady distance"
    ),
    "p_mv": Column("float64", "mV", "that median; null unless most have a P"),
}
RHYTHM_SUMMARY = {
    "s_beats": Column("int64", "", "the number of beats labelled S"),
    "v_beats": Column("int64", "", "the number of beats labelled V"),
    "af_share": Column("float64", "", "the share of the usable time in fibrillation, from 0 to 1"),
    "longest_rr_ms": Column("float64", "ms", "the longest RR interval in usable signal"),
}
HRV_SUMMARY = {
    "sdann_ms": Column(
        "float64", "ms", "the standard deviation of the whole windows' `mean_nn_ms`"
    ),
    "sdnn_index_ms": Column("float64", "ms", "the mean of their `sdnn_ms`"),
}
GLOBAL_INTERVALS = {
    "p_ms": Column("float64", "ms", "from the onset of P to its end"),
    "pr_ms": Column("float64", "ms", "from the onset of P to that of the QRS"),
    "qrs_ms": Column("float64", "ms", "from the onset of the QRS to its end"),
    "qt_ms": Column("float64", "ms", "from the onset of the QRS to the end of T"),
    **{name: INTERVALS[name] for name in ("qtc_bazett_ms", "qtc_fridericia_ms")},
    "rr_ms": Column("float64", "ms", "the mean RR interval in the strips that the beats came from"),
}
AXES = {
    f"{wave.lower()}_axis_deg": Column("float64", "°", f"the frontal axis of {words}")
    for wave, words in (("P", "P"), ("QRS", "the QRS"), ("T", "T"))
}
MEDIAN_BEAT_SOURCE = {
    "beats": Column("int64", "", "the number of beats in the median"),
    "leads_left_out": Column("text", "", "the flat and noisy leads, with commas between them"),
    "message": Column("text", "", "why any measurement is null"),
}
#: From the first sample of the median beat.
GLOBAL_BOUNDS = {
    **{
        f"{name}_s": Column("float64", "s", f"{WAVE_POINTS[name].meaning} in the median beat")
        for name in ("p_on", "p_off", "qrs_on", "qrs_off", "t_off")
    },
    "r_s": Column("float64", "s", "the mark on which its beats were aligned"),
}
MEASUREMENT = GLOBAL_INTERVALS | AXES | MEDIAN_BEAT_SOURCE | GLOBAL_BOUNDS
LEAD_HEIGHTS = {
    "p_mv": Column("float64", "mV", "the height of P, where it is farthest from zero"),
    "q_mv": Column("float64", "mV", "the lowest point before the first rise of the QRS"),
    "r_mv": Column("float64", "mV", "the highest point of the QRS"),
    "s_mv": Column("float64", "mV", "the lowest point after the first rise"),
    "t_mv": Column("float64", "mV", "the height of T, where it is farthest from zero"),
    "st_j_mv": Column("float64", "mV", "the level at the J point, where the QRS ends"),
    "st_60_mv": Column("float64", "mV", "the level 60 ms later"),
}
LEAD_MEASUREMENT = {
    "lead": Column("text", "", "its standard name, such as `aVR`, or else its name in the file"),
    "status": Column("text", "", "`ok` or `derived`; or left out: `flat`, `noisy`, `underivable`"),
    **LEAD_HEIGHTS,
    "noise_mv": Column("float64", "mV", "the standard error of the median beat's samples"),
}
PROVENANCE = {
    "source": Column("text", "", "the path or address of the original file"),
    "shard": Column("text", "", "the path of the shard that it was read from, if any"),
    "fingerprint": Column(
        "text", "", "a hash of the sizes and times of its files, and of its content in a shard"
    ),
}
REMARKS = {
    "lead_choice": Column(
        "text",
        "",
        "how `lead` was chosen: `asked`, `name`, `only`, `format` or `signal`",
    ),
    "warnings": Column("text", "", "what is doubtful about the file, with `; ` between"),
}

BEATS = ResultTable("beats", "a row for each beat", RECORD_ID | BEAT | WAVES | PRECISE_TIME | LABEL)
LEAD_WAVES = ResultTable(
    "lead_waves",
    "a row for each beat in each lead, when several leads are analysed",
    {
        **RECORD_ID,
        "lead": Column("text", "", "the lead's name, or its index if it has none"),
        **_meaning(BEAT, "as in `beats`"),
        **_meaning(WAVES, "as in `beats`, for this lead alone"),
        **_meaning(PRECISE_TIME, "as in `beats`"),
    },
    keys=("record", "lead"),
    setting="waves",
)
UNUSABLE = ResultTable(
    "unusable",
    "a row for each span that is missing, held at one value or too noisy",
    RECORD_ID | SPAN,
)
EPISODES = ResultTable(
    "episodes",
    "a row for each fibrillation, pause, and run of V or S beats",
    RECORD_ID | EPISODE,
    setting="rhythm",
)
HRV = ResultTable(
    "hrv",
    "a row for each window of a record with beats",
    RECORD_ID | HRV_WINDOW | HRV_MEASURES,
    setting="hrv",
)
MEASUREMENTS = ResultTable(
    "measurements",
    "a row for each record, measured on its median beat",
    RECORD_ID | MEASUREMENT,
    setting="measure",
)
LEAD_MEASUREMENTS = ResultTable(
    "lead_measurements",
    "a row for each lead of each median beat",
    RECORD_ID | LEAD_MEASUREMENT,
    setting="measure",
)
MEDIAN_BEATS = ResultTable(
    "median_beats", "each record's median beat as shards of float32", {}, keys=(), setting="measure"
)
DENOISED = ResultTable(
    "denoised",
    "the analysed leads as shards of float32, in their physical units",
    {},
    keys=(),
    setting="denoise",
)
RECORDS = ResultTable(
    "records",
    "a row for each input",
    {**RECORD_ID, **OUTCOME, **BEAT_SUMMARY, **WAVE_MEDIANS, **RHYTHM_SUMMARY, **HRV_SUMMARY}
    | PROVENANCE
    | REMARKS,
)
#: In the order in which a part's files are published. The part exists once the last one does.
TABLES = {
    table.name: table
    for table in (
        BEATS, LEAD_WAVES, UNUSABLE, EPISODES, HRV, MEASUREMENTS, LEAD_MEASUREMENTS, MEDIAN_BEATS,
        DENOISED, RECORDS,
    )
}  # fmt: skip
