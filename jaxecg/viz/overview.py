"""A whole record at a glance: its heart rate, ectopic beats, episodes and unusable time."""

from typing import Any

import numpy as np

from jaxecg.api.analysis import Analysis
from jaxecg.api.table import Table
from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.viz.clock import Start, ticks, time_in_words
from jaxecg.viz.paper import LABEL_COLOURS, LANES
from jaxecg.viz.trends import Trends, spans_by_kind
from jaxecg.words import counted

#: The seconds in each unit of the time axis, and the span from which it is used.
_UNITS = {"hours": (3600, 3 * 3600), "minutes": (60, 600), "seconds": (1, 0)}
#: A span is drawn at least this share of the axis wide, so that none vanishes.
_THINNEST = 0.001


def overview_figure(
    analysis: Analysis, start: float, stop: float | None, title: str, clock: Start = None
) -> Any:
    """The overview of a whole record.

    `analysis` has one record, with its rhythm. `clock` is the time of its first sample.
    """
    duration = float(analysis.records["duration_s"][0])
    stop = duration if stop is None else min(stop, duration)
    if not 0 <= start < stop:
        raise JaxEcgError(
            f"there is nothing from {start:g} to {stop:g} s; choose a range inside the record's "
            f"{duration:g} s"
        )
    name, unit = next((k, size) for k, (size, least) in _UNITS.items() if stop - start >= least)
    spans = spans_by_kind(vars(analysis))
    trends = Trends.of(analysis.beats, spans, start, stop)

    figures = import_extra("matplotlib.figure", "plot")
    figure = figures.Figure(figsize=(14, 7.4), dpi=110, layout="constrained")
    rate, ectopy, lanes = figure.subplots(3, sharex=True, height_ratios=(3, 1.4, 3))
    _draw_rate(rate, trends, unit)
    _draw_ectopy(ectopy, trends, unit)
    for height, (kind, (label, colour)) in enumerate(LANES.items()):
        widths = np.maximum(np.diff(spans[kind])[:, 0], _THINNEST * (stop - start))
        bars = np.stack([spans[kind][:, 0], widths], axis=1) / unit
        lanes.broken_barh(bars, (height - 0.35, 0.7), color=colour, linewidth=0, label=label)
    lanes.set_yticks(range(len(LANES)), [label for label, _ in LANES.values()])
    if clock:
        at_s, labels = ticks(clock, start, stop)
        lanes.set_xticks(at_s / unit, labels)
        name = f"clock time, from {time_in_words(clock, start)}"
    lanes.set(xlim=(start / unit, stop / unit), ylim=(len(LANES) - 0.5, -0.5), xlabel=name)
    rate.set_title(f"{title}  {_summary(analysis.records)}".strip(), loc="left", parse_math=False)
    return figure


def _draw_rate(axes: Any, trends: Trends, unit: float) -> None:
    middle = (trends.edges_s[1:] + trends.edges_s[:-1]) / (2 * unit)
    band = {"color": "#c6dbef", "linewidth": 0, "step": "mid", "label": "slowest to fastest beat"}
    axes.fill_between(middle, trends.slowest_bpm, trends.fastest_bpm, **band)
    axes.plot(middle, trends.mean_bpm, color="#2166ac", linewidth=1.2, label="mean")
    axes.set_ylabel("beats a minute")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=2, frameon=False)


def _draw_ectopy(axes: Any, trends: Trends, unit: float) -> None:
    edges, below = trends.edges_s, np.zeros(len(trends.mean_bpm))
    for label, counts in trends.ectopic.items():
        style = {"fill": True, "color": LABEL_COLOURS[label], "label": label}
        axes.stairs(below + counts, edges / unit, baseline=below, **style)
        below = below + counts
    axes.set(ylabel=f"beats in {edges[1] - edges[0]:g} s", ylim=(0, 1.4 * max(below.max(), 2)))
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.legend(loc="upper right", ncols=2, frameon=False, borderaxespad=0)


def _summary(records: Table) -> str:
    row = {name: records[name][0] for name in records}
    if row["status"] != "ok":
        return "no usable ECG"
    words = [counted(row["beats"], "beat")]
    words += [f"{row['v_beats']:,.0f} V", f"{row['s_beats']:,.0f} S"] if row["beats"] else []
    words += [f"{row['af_share']:.0%} atrial fibrillation"] if np.isfinite(row["af_share"]) else []
    return ", ".join([*words, f"{row['usable_share']:.0%} usable"])
