"""A strip with beats, labels, waves, unusable spans and a method's stages."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.api.table import Table
from jaxecg.errors import import_extra
from jaxecg.evaluation.matching import TOLERANCE_S, pair
from jaxecg.io.leads import millivolts_per
from jaxecg.io.record import Channel
from jaxecg.viz import paper
from jaxecg.viz.clock import Start, time_in_words


class StripMarks(NamedTuple):
    """What is drawn on a strip."""

    times_s: Float[np.ndarray, " beats"]
    labels: np.ndarray | None
    #: Of the episodes and the unusable time, by kind.
    spans: dict[str, Float[np.ndarray, "spans 2"]]
    #: The waves of each lead, or none; and the record's sample that their points count from.
    waves: Sequence[Table]
    origin: int
    #: The method's intermediate signals, each with its samples from `origin`.
    stages: dict[str, Any]


def strip_figure(
    channels: Sequence[Channel],
    span: slice,
    marks: StripMarks,
    reference: Int[np.ndarray, " beats"] | None,
    title: str,
    clock: Start,
) -> Any:
    figures, fs = import_extra("matplotlib.figure", "plot"), channels[0].fs
    (times_s, labels, spans, tables, origin, stages), begin, end = marks, span.start, span.stop
    heights = [2.4 if len(channels) < 4 else 1.2] * len(channels) + [1.2] * len(stages)
    figure = figures.Figure(figsize=(14, 0.9 + sum(heights)), dpi=110, layout="constrained")
    rows = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    time = np.arange(begin, end) / fs
    for number, (axes, channel) in enumerate(zip(rows, channels, strict=False)):
        shown = channel.physical(begin, end)
        paper.draw_signal(axes, time, shown)
        axes.set_xlim(time[0], time[-1])
        paper.rule(axes, (end - begin) / fs, millivolts_per(channel.unit))
        if tables:
            paper.draw_waves(axes, time, shown, tables[number], begin - origin)
        paper.draw_unusable(axes, spans["unusable"])
        label = f"{channel.name} ({channel.unit})" if channel.unit else channel.name
        axes.set_ylabel(label, parse_math=False)
    for axes, (name, (at, values)) in zip(rows[len(channels) :], stages.items(), strict=True):
        inside = (at + origin >= begin) & (at + origin < end)
        paper.draw_signal(axes, (at[inside] + origin) / fs, values[inside])
        axes.set_title(name, loc="left", fontsize="small", pad=2)
    _mark_beats(rows[0], times_s, None if reference is None else reference / fs)
    if labels is not None:
        paper.draw_labels(rows[0], times_s, labels)
        paper.draw_episodes(rows[0], spans)
    rows[0].set_title(title.strip(), loc="left", parse_math=False)
    on_clock = f"; the strip begins at {time_in_words(clock, time[0])}" if clock else ""
    rows[-1].set_xlabel(f"seconds{on_clock}")
    entries = {
        label: handle
        for axes in rows
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        rows[0].legend(entries.values(), entries, ncols=len(entries), frameon=False, **place)
    return figure


def _mark_beats(
    axes: Any, detected: Float[np.ndarray, " f"], reference: Float[np.ndarray, " r"] | None
) -> None:
    paper.draw_marks(axes, detected, 0.96, "beat", marker="v", color="#2166ac", markersize=5)
    if reference is not None:
        hit, right = pair(reference, detected, TOLERANCE_S)
        paper.draw_marks(
            axes, reference, 0.04, "reference", marker="^", color="#555555", markersize=5
        )
        wrong = {"color": "#d7191c", "markersize": 11, "markeredgewidth": 1.8}
        paper.draw_marks(
            axes, np.delete(reference, hit), 0.04, "missed", marker="o", fillstyle="none", **wrong
        )
        paper.draw_marks(axes, np.delete(detected, right), 0.96, "false", marker="x", **wrong)
