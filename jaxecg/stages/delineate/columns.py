"""The columns of the waves."""

from jaxecg.tables import Column, meaning_all, position

#: In the order of time, which the delineators keep.
WAVE_POINTS = {
    "p_on": position("the onset of P"),
    "p_peak": position("the peak of P"),
    "p_off": position("the end of P"),
    "qrs_on": position("the onset of the QRS"),
    "q": position("the dip before the first rise of the QRS"),
    "s": position("the dip after that rise"),
    "qrs_off": position("the end of the QRS"),
    "t_on": position("the onset of T"),
    "t_peak": position("the peak of T"),
    "t_off": position("the end of T"),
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
WAVE_MEDIANS = {
    **meaning_all(INTERVALS | AMPLITUDES, "the median over the beats in usable signal"),
    "pr_ms": Column(
        "float64", "ms", "that median; null unless most have a P, at a steady distance"
    ),
    "p_mv": Column("float64", "mV", "that median; null unless most have a P"),
}
