"""The columns of the labels, the episodes and the Holter summary."""

from jaxecg.stages import detect
from jaxecg.tables import Column

#: Episodes that begin together are listed in this order.
EPISODE_KINDS = (
    "af", "flutter", "paced", "vf", "pause", "v_run", "s_run",
    "bigeminy", "trigeminy", "bradycardia", "tachycardia",
)  # fmt: skip
LABEL = {
    "label": Column("text", "", "`N`, `S`, `V`, `F` or `Q`: the beat's AAMI class"),
    "label_confidence": Column(
        "float32", "", "the probability that the label is right; null in unusable signal"
    ),
}
EPISODE = {
    "kind": Column("text", "", ", ".join(f"`{kind}`" for kind in EPISODE_KINDS)),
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
_LABELLED = {
    "s_beats": Column("int64", "", "the number of beats labelled S"),
    "v_beats": Column("int64", "", "the number of beats labelled V"),
}
SUMMARY = {
    **_LABELLED,
    "af_share": Column(
        "float64", "", "the share of the usable time in atrial fibrillation, from 0 to 1"
    ),
    "longest_rr_ms": Column("float64", "ms", "the longest RR interval in usable signal"),
    **{name: detect.SUMMARY[name] for name in ("sdnn_ms", "rmssd_ms")},
}
_EXTREME = Column("float64", "1/min", "the extreme over eight intervals, away from noise")
_EXTREME_TIME = Column("float64", "s", "the time of the beat in the middle of those")
_IN_A_ROW = Column("int64", "", "how often one, two, and three or more such beats stand in a row")
HOLTER = {
    **dict.fromkeys(("min_heart_rate_bpm", "max_heart_rate_bpm"), _EXTREME),
    **dict.fromkeys(("min_heart_rate_at_s", "max_heart_rate_at_s"), _EXTREME_TIME),
    **{f"{label}_{name}": _IN_A_ROW for label in "sv" for name in ("singles", "couplets", "runs")},
    "pauses": Column("int64", "", "the number of pauses"),
}
HOUR = {
    "start_s": Column("float64", "s", "the hour's start; hours count from the record's start"),
    "stop_s": Column("float64", "s", "its end, or the record's if that comes first"),
    "usable_s": Column("float64", "s", "the time in it that is usable"),
    "af_s": Column("float64", "s", "the time in it that lies in episodes of `af`"),
    "beats": Column("int64", "", "the number of beats"),
    **{
        name: column._replace(meaning="as in `records`, for this hour")
        for name, column in (
            _LABELLED | {"heart_rate_bpm": detect.SUMMARY["heart_rate_bpm"]} | HOLTER
        ).items()
    },
}
