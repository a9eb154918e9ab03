"""The columns of what is measured on median beats."""

from jaxecg.methods.measuring.parameters import DERIVED, LEAD_STATUSES
from jaxecg.stages.delineate.columns import INTERVALS, WAVE_POINTS
from jaxecg.tables import Column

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
    "leads_left_out": Column("text", "", "the faulty leads, with commas between them"),
    "message": Column("text", "", "why any measurement is null"),
}
#: The bounds' columns, timed from the first sample of the median beat.
GLOBAL_BOUNDS = {
    **{
        f"{name}_s": Column("float64", "s", f"{WAVE_POINTS[name].meaning} in the median beat")
        for name in ("p_on", "p_off", "qrs_on", "qrs_off", "t_off")
    },
    "r_s": Column("float64", "s", "the mark on which its beats were aligned"),
}
MEASUREMENT = GLOBAL_INTERVALS | AXES | MEDIAN_BEAT_SOURCE | GLOBAL_BOUNDS
QUALITY = {
    "acceptable": Column("bool", "", "whether the ECG is fit to measure"),
    "reason": Column("text", "", "why it is not, with `; ` between the causes"),
    "swapped": Column(
        "text", "", "the exchanged limb electrodes: `LA-RA`, `RA-LL` or `LA-LL`; else null"
    ),
    "chest_swapped": Column("bool", "", "whether the chest leads are out of order"),
    "paced": Column("bool", "", "whether a pacemaker's spikes are seen before the beats"),
}
LEAD_HEIGHTS = {
    "p_mv": Column("float64", "mV", "the height of P, where it is farthest from zero"),
    "q_mv": Column("float64", "mV", "the lowest point before the first rise of the QRS"),
    "r_mv": Column("float64", "mV", "the highest point of the QRS"),
    "s_mv": Column("float64", "mV", "the lowest point after the first rise"),
    "t_mv": Column("float64", "mV", "the height of T, where it is farthest from zero"),
    "st_j_mv": Column("float64", "mV", "the level at the J point, where the QRS ends"),
    "st_60_mv": Column("float64", "mV", "the level 60 ms later"),
}
_LEFT_OUT = ", ".join(f"`{name}`" for name in LEAD_STATUSES[DERIVED + 1 :])
LEAD_MEASUREMENT = {
    "lead": Column("text", "", "its standard name, such as `aVR`, or else its name in the file"),
    "status": Column("text", "", "`ok`, `derived`, or why it is left out: " + _LEFT_OUT),
    **LEAD_HEIGHTS,
    "noise_mv": Column("float64", "mV", "the standard error of the median beat's samples"),
}
