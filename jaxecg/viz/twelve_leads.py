"""The familiar sheet of twelve leads, and the median beats with their bounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxecg.api.analysis import Analysis
from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.io.leads import STANDARD_LEADS, millivolts_per
from jaxecg.io.record import Channel
from jaxecg.stages.measure.montage import reported_leads
from jaxecg.viz import paper

#: Leads go down each column of three, as on every electrocardiograph.
_ROWS, _COLUMNS = 3, 4
#: The height of a row, and the pulse at its start. At 25 mm/s and 10 mm/mV, 1 mV is 0.4 s.
_ROW_MV, _PULSE_S, _SECONDS_A_MILLIVOLT = 3.0, 0.2, 0.4
_WIDTH_INCHES = 14
#: Behind a lead's name, which a tall R would otherwise strike through.
_BEHIND = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
_FIGURES = {
    "PR {:.0f} ms": "pr_ms",
    "P {:.0f} ms": "p_ms",
    "QRS {:.0f} ms": "qrs_ms",
    "QT {:.0f} ms": "qt_ms",
    "QTcB {:.0f} ms": "qtc_bazett_ms",
    "QTcF {:.0f} ms": "qtc_fridericia_ms",
    "P axis {:.0f}°": "p_axis_deg",
    "QRS axis {:.0f}°": "qrs_axis_deg",
    "T axis {:.0f}°": "t_axis_deg",
}
_BOUNDS = {
    "P": ("p_on_s", "p_off_s"),
    "QRS": ("qrs_on_s", "qrs_off_s"),
    "T": ("qrs_off_s", "t_off_s"),
}


def twelve_lead_figure(
    channels: Sequence[Channel], analysis: Analysis, sheet: slice | None, medians: bool, title: str
) -> Any:
    """The figure of the twelve leads.

    `sheet` has the samples of the sheet, if there is to be one.
    """
    figures = import_extra("matplotlib.figure", "plot")
    leads = len(reported_leads(tuple(channel.name for channel in channels)).names)
    heights = [7.0] * (sheet is not None) + [2.1 * _rows_for(leads)] * medians
    size = (_WIDTH_INCHES, 0.9 + sum(heights))
    figure = figures.Figure(figsize=size, dpi=110, layout="constrained")
    figure.suptitle(_heading(analysis, title), x=0.01, ha="left", size="medium", parse_math=False)
    parts = figure.add_gridspec(len(heights), height_ratios=heights)
    if sheet is not None:
        _draw_sheet(figure.add_subplot(parts[0]), channels, sheet, analysis)
    if medians:
        _draw_medians(figure, parts[-1], analysis)
    return figure


def _measured(analysis: Analysis) -> dict[str, Any]:
    assert analysis.measurements is not None
    return {name: analysis.measurements[name][0] for name in analysis.measurements}


def _heading(analysis: Analysis, title: str) -> str:
    row = _measured(analysis)
    figures = {"{:.0f} a minute": 60_000 / row["rr_ms"]}
    figures |= {words: row[name] for words, name in _FIGURES.items()}
    known = "    ".join(words.format(x) for words, x in figures.items() if not np.isnan(x))
    left_out = f"left out: {row['leads_left_out']}" if row["leads_left_out"] else ""
    notes = "; ".join(filter(None, (row["message"], left_out)))
    return "\n".join(filter(None, (title, known, notes)))


def _statuses(analysis: Analysis) -> dict[str, str]:
    assert analysis.lead_measurements is not None
    return dict(
        zip(*(analysis.lead_measurements[k].tolist() for k in ("lead", "status")), strict=True)
    )


def _label(name: str, status: str) -> str:
    return name if status == "ok" else f"{name} ({status})"


def _standard_leads(
    channels: Sequence[Channel], span: slice, scales: Sequence[float]
) -> dict[str, Float[np.ndarray, " n"]]:
    names, montage = reported_leads(tuple(channel.name for channel in channels))
    stored = np.array([c.physical(span.start, span.stop) for c in channels]) * np.c_[scales]
    # A gap in one lead must not reach those that do not depend on it.
    leads = {
        name: row[row != 0] @ stored[row != 0]
        for name, row in zip(names, np.asarray(montage.mixture), strict=True)
        if name in STANDARD_LEADS
    }
    if not leads:
        raise JaxEcgError(
            "a sheet needs leads with standard names, such as II and V1, and this record has none; "
            "name them, or draw a strip"
        )
    return leads


def _draw_sheet(axes: Any, channels: Sequence[Channel], span: slice, analysis: Analysis) -> None:
    scales = [millivolts_per(channel.unit) for channel in channels]
    is_calibrated, statuses = all(scales), _statuses(analysis)
    leads = _standard_leads(channels, span, [x if is_calibrated and x else 1 for x in scales])
    if not is_calibrated:
        height = np.nanmax(
            [np.nanmax(x, initial=0) - np.nanmin(x, initial=0) for x in leads.values()]
        )
        leads = {name: x * (_ROW_MV / (height or 1)) for name, x in leads.items()}
    time = np.arange(span.start, span.stop) / channels[0].fs
    parts = np.array_split(np.arange(len(time)), _COLUMNS)
    places = [(name, k % _ROWS, parts[k // _ROWS]) for k, name in enumerate(STANDARD_LEADS)]
    places.append(("II" if "II" in leads else next(iter(leads)), _ROWS, np.arange(len(time))))
    for name, row, indices in places:
        zero, x = (
            -_ROW_MV * row,
            leads[name][indices] if name in leads else np.full(len(indices), np.nan),
        )
        if np.isfinite(x).any():
            paper.draw_signal(axes, time[indices], x - np.nanmedian(x) + zero)
        if len(indices):
            label = _label(name, statuses.get(name, "ok") if name in leads else "not recorded")
            axes.text(
                time[indices[0]] + 0.05, zero + 1, label, weight="bold", size=10, bbox=_BEHIND
            )
            axes.plot(time[indices[[0, 0]]], [zero + 0.3, zero + 0.8], color="#222222", linewidth=1)
    unit_s = (time[-1] - time[0]) / 10
    for zero in -_ROW_MV * np.arange(_ROWS + 1) if is_calibrated else ():
        edges = time[0] - _PULSE_S * unit_s * np.array([1.9, 1.5, 1.5, 0.5, 0.5, 0.1])
        axes.plot(edges, zero + np.array([0, 0, 1, 1, 0, 0]), color="#222222", linewidth=0.8)
    axes.set(xlim=(time[0] - 2 * _PULSE_S * unit_s, time[-1]), yticks=[])
    # Tall complexes get room, up to that of another row and a half.
    low, high = axes.dataLim.intervaly + np.array([-0.2, 0.2])
    axes.set_ylim(
        np.clip(low, -_ROW_MV * (_ROWS + 1.5), -_ROW_MV * (_ROWS + 0.5)),
        np.clip(high, _ROW_MV * 0.6, _ROW_MV * 1.5),
    )
    axes.set_aspect(_SECONDS_A_MILLIVOLT * unit_s)
    paper.rule(axes, time[-1] - time[0], 1 if is_calibrated else None)
    squares = "0.2 s and 0.5 mV" if is_calibrated else "0.2 s; the heights have no unit"
    axes.set_xlabel(f"seconds; a large square is {squares}")


def _rows_for(leads: int) -> int:
    return max(min(leads, _ROWS), ceil_div(leads, _COLUMNS))


def _draw_medians(figure: Any, place: Any, analysis: Analysis) -> None:
    assert analysis.median_beats is not None
    (beat,), row = analysis.median_beats, _measured(analysis)
    if beat is None:
        raise JaxEcgError(f"this record has no median beat: {row['message']}")
    time, rows = np.arange(len(beat.signal)) / beat.fs - row["r_s"], _rows_for(len(beat.leads))
    grid = place.subgridspec(rows, ceil_div(len(beat.leads), rows))
    low, high = np.nanmin(beat.signal), np.nanmax(beat.signal)
    margin = 0.1 * (high - low)
    assert analysis.lead_measurements is not None
    named = zip(beat.leads, analysis.lead_measurements["status"], beat.units, strict=True)
    for number, (name, status, unit) in enumerate(named):
        axes = figure.add_subplot(grid[number % rows, number // rows])
        paper.draw_signal(axes, time, beat.signal[:, number])
        axes.set(xlim=(time[0], time[-1]), ylim=(low - margin, high + margin))
        paper.rule(axes, time[-1] - time[0], millivolts_per(unit))
        for wave, ends in _BOUNDS.items():
            paper.draw_bounds(axes, wave, *(row[end] - row["r_s"] for end in ends))
        axes.set_title(_label(name, status), loc="left", size=10, weight="bold", parse_math=False)
        axes.set_ylabel(unit, parse_math=False)
        axes.set_xlabel("seconds from R")
        axes.label_outer()
        if number == 0:
            figure.legend(
                *axes.get_legend_handles_labels(), ncols=3, frameon=False, loc="upper right"
            )
