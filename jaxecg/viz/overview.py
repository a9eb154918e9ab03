"""A whole record at a glance: its heart rate, ectopic beats, episodes and unusable time."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxecg.api.analysis import Analysis
from jaxecg.api.table import Table
from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.stages.rhythm.episodes import EPISODE_KINDS
from jaxecg.viz.paper import EPISODES, LABEL_COLOURS
from jaxecg.words import counted

Spans = Float[np.ndarray, "spans 2"]

#: The seconds in each unit of the time axis, and the span from which it is used.
_UNITS = {"hours": (3600, 3 * 3600), "minutes": (60, 600), "seconds": (1, 0)}
#: A bin is the first of these lengths, in seconds, that gives no more than so many.
_BIN_S, _MOST_BINS = (2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600), 400
_LANES = EPISODES | {"unusable": ("unusable", "#888888")}
#: A span is drawn at least this share of the axis wide, so that none vanishes.
_THINNEST = 0.001


def overview_figure(found: Analysis, start: float, stop: float | None, title: str) -> Any:
    """`found` has one record, with its rhythm."""
    duration = float(found.records["duration_s"][0])
    stop = duration if stop is None else min(stop, duration)
    if not 0 <= start < stop:
        raise JaxEcgError(
            f"there is nothing from {start:g} to {stop:g} s; choose a range inside the record's "
            f"{duration:g} s"
        )
    name, unit = next((k, size) for k, (size, least) in _UNITS.items() if stop - start >= least)
    bin_s = next((s for s in _BIN_S if (stop - start) / s <= _MOST_BINS), _BIN_S[-1])
    edges, spans = np.arange(start, stop + bin_s, bin_s), spans_by_kind(found)

    figures = import_extra("matplotlib.figure", "plot")
    figure = figures.Figure(figsize=(14, 6.6), dpi=110, layout="constrained")
    rate, ectopy, lanes = figure.subplots(3, sharex=True, height_ratios=(3, 1.4, 2.1))
    without_beats = np.sort(np.concatenate([spans["unusable"], spans["vf"]]), axis=0)
    _draw_rate(rate, found.beats["precise_s"], without_beats, edges, unit)
    _draw_ectopy(ectopy, found.beats, edges, unit)
    for height, (kind, (label, colour)) in enumerate(_LANES.items()):
        widths = np.maximum(np.diff(spans[kind])[:, 0], _THINNEST * (stop - start))
        bars = np.stack([spans[kind][:, 0], widths], axis=1) / unit
        lanes.broken_barh(bars, (height - 0.35, 0.7), color=colour, linewidth=0, label=label)
    lanes.set_yticks(range(len(_LANES)), [label for label, _ in _LANES.values()])
    lanes.set(xlim=(start / unit, stop / unit), ylim=(len(_LANES) - 0.5, -0.5), xlabel=name)
    rate.set_title(f"{title}  {_summary(found.records)}".strip(), loc="left", parse_math=False)
    return figure


def spans_by_kind(found: Analysis) -> dict[str, Spans]:
    """In seconds, for each kind of episode and for "unusable"."""
    assert found.episodes is not None
    episodes, unusable = (
        np.stack([table["start_s"], table["stop_s"]], axis=1)
        for table in (found.episodes, found.unusable)
    )
    by_kind = {kind: episodes[found.episodes["kind"] == kind] for kind in EPISODE_KINDS}
    return by_kind | {"unusable": unusable}


def _draw_rate(
    axes: Any, times: Float[np.ndarray, " beats"], unusable: Spans, edges: np.ndarray, unit: float
) -> None:
    """Of the intervals that lie wholly in usable signal. A bin without any is a gap."""
    bounds_passed = unusable.ravel().searchsorted(times, "right")
    usable = (np.diff(bounds_passed) == 0) & (bounds_passed[1:] % 2 == 0)
    place = edges.searchsorted(times[1:], "right") - 1
    kept = usable & (place >= 0) & (place < len(edges) - 1)
    place, rr_s = place[kept], np.diff(times)[kept]
    shortest, longest = np.full((2, len(edges) - 1), np.nan)
    np.fmin.at(shortest, place, rr_s)
    np.fmax.at(longest, place, rr_s)
    count, total = (np.bincount(place, x, len(longest)) for x in (None, rr_s))
    middle = (edges[1:] + edges[:-1]) / (2 * unit)
    band = {"color": "#c6dbef", "linewidth": 0, "step": "mid", "label": "slowest to fastest beat"}
    axes.fill_between(middle, 60 / longest, 60 / shortest, **band)
    mean = 60 * count / np.where(count > 0, total, np.nan)
    axes.plot(middle, mean, color="#2166ac", linewidth=1.2, label="mean")
    axes.set_ylabel("beats a minute")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=2, frameon=False)


def _draw_ectopy(axes: Any, beats: Table, edges: np.ndarray, unit: float) -> None:
    below = np.zeros(len(edges) - 1)
    for label in ("V", "S"):
        top = below + np.histogram(beats["time_s"][beats["label"] == label], edges)[0]
        axes.stairs(
            top, edges / unit, baseline=below, fill=True, color=LABEL_COLOURS[label], label=label
        )
        below = top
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
