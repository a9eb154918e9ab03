"""Drawing on ECG paper with matplotlib."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxecg.api.table import Table

_WAVES = {
    "P": ("p_on", "p_off", "#1b7837"),
    "QRS": ("qrs_on", "qrs_off", "#2166ac"),
    "T": ("t_on", "t_off", "#b35806"),
}
LABEL_COLOURS = {"N": "#555555", "S": "#e08214", "V": "#d7191c", "F": "#c51b7d", "Q": "#018571"}
#: The name and the colour of each kind of episode.
EPISODES = {
    "af": ("atrial fibrillation", "#762a83"),
    "flutter": ("atrial flutter", "#c2a5cf"),
    "paced": ("paced", LABEL_COLOURS["Q"]),
    "v_run": ("V run", LABEL_COLOURS["V"]),
    "s_run": ("S run", LABEL_COLOURS["S"]),
    "vf": ("ventricular fibrillation", "#7f0000"),
    "pause": ("pause", "#222222"),
    "bigeminy": ("bigeminy", "#f46d43"),
    "trigeminy": ("trigeminy", "#fdae61"),
    "bradycardia": ("bradycardia", "#4393c3"),
    "tachycardia": ("tachycardia", "#b2182b"),
}
LANES = EPISODES | {"unusable": ("unusable", "#888888")}
#: Beyond this the lines of the paper would merge.
_LONGEST_RULED_S = 30
_MOST_POINTS, _MOST_LETTERS = 40_000, 100

Samples = Float[np.ndarray, " n"]


def rule(axes: Any, seconds: float, millivolts: float | None) -> None:
    """Rules ECG paper in squares of 0.2 s and 0.5 mV, and small ones if they can be seen."""
    axes.set_facecolor("#fffafa")
    axes.set_axisbelow(True)
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    for share, colour, width in ((0.2, "#fbe3e3", 0.4), (1, "#f2b3b3", 0.6)):
        style = {"colors": colour, "linewidths": width, "zorder": 0}
        if seconds <= _LONGEST_RULED_S * max(share, 0.5):
            axes.vlines(_multiples(0.2 * share, left, right), low, high, **style)
        if millivolts and (high - low) * millivolts < 40 * share:
            axes.hlines(_multiples(0.5 * share / millivolts, low, high), left, right, **style)
    axes.set(xlim=(left, right), ylim=(low, high))


def _multiples(step: float, low: float, high: float) -> Samples:
    return np.arange(np.ceil(low / step), high / step) * step


def draw_signal(axes: Any, time: Samples, x: Samples) -> None:
    """Draws a signal. A long stretch is drawn by its extremes, so that no complex is lost."""
    if (block := 2 * len(x) // _MOST_POINTS) > 2:
        starts = np.arange(0, len(x), block)
        x = np.stack([np.fmin.reduceat(x, starts), np.fmax.reduceat(x, starts)], axis=1).ravel()
        time = np.repeat(time[starts], 2)
    axes.plot(time, x, color="#222222", linewidth=0.8)
    axes.margins(x=0, y=0.22)


def draw_waves(axes: Any, time: Samples, x: Samples, table: Table, first: int) -> None:
    """Draws P, QRS and T. `time[0]` is the table's sample `first`."""
    for label, (onset, offset, colour) in _WAVES.items():
        bounds = np.stack([table[onset], table[offset] + 1]) - first
        starts, stops = bounds[:, np.isfinite(bounds).all(axis=0)].clip(0, len(x)).astype(int)
        opened = np.bincount(starts, minlength=len(x) + 1) - np.bincount(
            stops, minlength=len(x) + 1
        )
        inside = np.cumsum(opened)[:-1] > 0
        if inside.any():
            axes.plot(time, np.where(inside, x, np.nan), color=colour, linewidth=1.6, label=label)


def draw_marks(axes: Any, times: Samples, height: float, label: str, **style: Any) -> None:
    """Draws a mark at each time. `height` is a share of the axes."""
    left, right = axes.get_xlim()
    times = times[(times >= left) & (times <= right)]
    if len(times):
        where = {"transform": axes.get_xaxis_transform(), "scalex": False, "scaley": False}
        axes.plot(times, np.full(len(times), height), linestyle="", label=label, **where, **style)


def draw_labels(axes: Any, times: Samples, labels: np.ndarray) -> None:
    """Draws the beats' labels.

    Where letters would run into one another, the normal beats get none.
    """
    left, right = axes.get_xlim()
    shown = (times >= left) & (times <= right)
    shown &= (labels != "N") | (np.count_nonzero(shown) <= _MOST_LETTERS)
    where = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
    for time, label in zip(times[shown], labels[shown].tolist(), strict=True):
        weight = "normal" if label == "N" else "bold"
        axes.text(time, 0.93, label, color=LABEL_COLOURS[label], size=9, weight=weight, **where)


def draw_episodes(axes: Any, spans: Mapping[str, Float[np.ndarray, "spans 2"]]) -> None:
    """Draws the episodes as bars along the bottom. Pacing may go with another rhythm."""
    for kind, height in {"af": 0, "flutter": 0, "vf": 0, "paced": 0.02, "pause": 0.02}.items():
        style = dict(zip(("label", "color"), EPISODES[kind], strict=True))
        for start, stop in spans[kind].clip(*axes.get_xlim()):
            if stop > start:
                axes.axvspan(start, stop, ymin=height, ymax=height + 0.02, linewidth=0, **style)


def draw_unusable(axes: Any, spans: Float[np.ndarray, "spans 2"]) -> None:
    left, right = axes.get_xlim()
    for start, stop in spans.clip(left, right):
        if stop > start:
            axes.axvspan(start, stop, color="#888888", alpha=0.25, linewidth=0, label="unusable")


def draw_bounds(axes: Any, wave: str, onset: float, offset: float) -> None:
    """Shades a wave between its bounds.

    An absent wave has NaN. T is shaded from the end of the QRS, with the ST segment.
    """
    if onset < offset:
        colour, label = _WAVES[wave][2], "ST and T" if wave == "T" else wave
        axes.axvspan(onset, offset, color=colour, alpha=0.12, linewidth=0, label=label)
        for bound in (offset,) if wave == "T" else (onset, offset):
            axes.axvline(bound, color=colour, linewidth=0.8)
