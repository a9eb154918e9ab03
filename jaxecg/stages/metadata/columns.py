"""The columns of what the files say."""

from jaxecg.tables import Column

#: The unit of each of the machine's measurements.
MEASUREMENTS = {
    "heart_rate_bpm": "1/min",
    **dict.fromkeys(("rr_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms"), "ms"),
    **dict.fromkeys(("p_axis_deg", "qrs_axis_deg", "t_axis_deg"), "°"),
}
METADATA = {
    "content_hash": Column(
        "text", "", "a hash of the samples of all channels, and of nothing else"
    ),
    "start_time": Column("timestamp", "", "the first sample's date and time, on the file's clock"),
    "clock_time": Column("text", "", "its time of day, as in `17:27:45`; some files have no date"),
    "utc_offset": Column("text", "", "that clock's, as in `+01:00`; few files state it"),
    "age_years": Column("float64", "years", "as stated, or else from the date of birth"),
    "sex": Column("text", "", "`female` or `male`"),
    "device": Column("text", "", "the recorder's maker and model"),
    "comments": Column("text", "", "the file's free text, a line for each"),
    "statements": Column("text", "", "the machine's interpretation, a line for each"),
    **{
        f"machine_{name}": Column("float64", unit, "as the machine measured it")
        for name, unit in MEASUREMENTS.items()
    },
    **dict.fromkeys(
        ("patient_name", "patient_id", "birth_date"),
        Column("text", "", "null unless you pass `--identifiers`"),
    ),
    "message": Column("text", "", "why something may be missing"),
}
EVENT = {
    "event": Column("text", "", "its text"),
    "start_s": Column("float64", "s", "its start"),
    "stop_s": Column("float64", "s", "its end, which for an instant is its start"),
}
CLOCK = {
    "start_time": Column("timestamp", "", "the date and time at `start_s`, if the file has both"),
    "clock_time": Column("text", "", "the time of day then, if the file has that"),
}
