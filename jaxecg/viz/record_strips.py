"""The parts of one record's report that show its signal: the shapes, and the strips."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxecg.arithmetic import ceil_div
from jaxecg.io.record import Channel
from jaxecg.viz import svg
from jaxecg.viz.clock import Start, time_in_words
from jaxecg.viz.markup import as_text, section
from jaxecg.viz.paper import EPISODES, LABEL_COLOURS
from jaxecg.viz.stored import StoredRecord
from jaxecg.viz.strips import STRIP_S
from jaxecg.words import counted

_MOST_LEADS = 3
#: A shape shows so many of its beats, from so long before their marks to so long after them.
_OVERLAID, _BEFORE_S, _AFTER_S = 12, 0.25, 0.45
_MOST_POINTS = 200


def _shown(channels: Sequence[Channel]) -> list[Channel]:
    places = np.unique(np.linspace(0, len(channels) - 1, _MOST_LEADS).round().astype(int))
    return [channels[k] for k in places]


def _excerpt(channel: Channel, start: int, stop: int) -> np.ndarray:
    """A stretch of a channel without its level. What lies outside the record is a gap."""
    x = channel.physical(max(start, 0), min(stop, channel.length))
    x -= np.median(x[np.isfinite(x)]) if np.isfinite(x).any() else 0
    padding = max(-start, 0), max(stop - channel.length, 0)
    return np.pad(x, padding, constant_values=np.nan)[:: max((stop - start) // _MOST_POINTS, 1)]


def shapes_section(stored: StoredRecord, channels: Sequence[Channel]) -> str:
    """The report's section on the shapes. Without `channels` it has only the counts."""
    if not (shapes := stored.tables.get("shapes")):
        return ""
    beats, fs = stored.tables["beats"], stored.row["fs"]
    before, after = (
        round(x * fs / stored.results.settings["time_scale"]) for x in (_BEFORE_S, _AFTER_S)
    )
    marks = []
    for number, typical_s in zip(shapes["shape"], shapes["typical_s"], strict=True):
        r = beats["r"][beats["shape"] == number]
        marks.append([round(typical_s * fs), *r[:: ceil_div(len(r), _OVERLAID)].tolist()])
    pictures = [""] * len(marks)
    for channel in _shown(channels) if channels else ():
        cut = [np.array([_excerpt(channel, r - before, r + after) for r in mark]) for mark in marks]
        typical = np.nan_to_num([strip[0] for strip in cut])
        margin = 0.1 * np.ptp(typical)
        for k, shape_beats in enumerate(cut):
            pictures[k] += svg.overlaid(shape_beats, typical.min() - margin, typical.max() + margin)
    rows = zip(shapes["shape"], shapes["label"], shapes["beats"], pictures, strict=True)
    figures = (
        f'<figcaption><b>{number}: <span style="color:{LABEL_COLOURS[label]}">{label}</span></b> '
        f"{counted(count, 'beat')}</figcaption>{picture}"
        for number, label, count, picture in rows
    )
    return section(
        "Shapes <small>(a typical beat, and others behind it)</small>", figures, "shapes"
    )


def _findings(stored: StoredRecord) -> Iterator[tuple[str, float, float]]:
    """The findings that get a strip, each with its caption, its start and its stop."""
    for name, words in (("min", "Lowest"), ("max", "Highest")):
        if (at_s := stored.row.get(f"{name}_heart_rate_at_s")) is not None:
            bpm = stored.row[f"{name}_heart_rate_bpm"]
            yield f"{words} heart rate: {bpm:.0f} a minute", at_s, at_s
    if not (episodes := stored.tables.get("episodes")):
        return
    seconds = episodes["stop_s"] - episodes["start_s"]
    for kind, (name, _) in EPISODES.items():
        if len(of_kind := np.flatnonzero(episodes["kind"] == kind)):
            k = of_kind[(episodes["beats"] if kind.endswith("_run") else seconds)[of_kind].argmax()]
            facts, bpm = [f"{seconds[k]:,.1f} s"], episodes["heart_rate_bpm"][k]
            if kind not in ("pause", "vf"):
                facts += [counted(episodes["beats"][k], "beat"), f"{bpm:.0f} a minute"]
            which = f", the longest of {len(of_kind):,}" if len(of_kind) > 1 else ""
            caption = f"{name[0].upper()}{name[1:]}{which}: {', '.join(facts)}"
            yield caption, episodes["start_s"][k], episodes["stop_s"][k]


def strips_section(stored: StoredRecord, channels: Sequence[Channel], clock: Start) -> str:
    """The report's section of strips.

    A short finding stands in the middle of its strip. Of a long one the start is shown.
    """
    beats, unusable, fs = stored.tables["beats"], stored.tables["unusable"], stored.row["fs"]
    width = round(STRIP_S * fs / stored.results.settings["time_scale"])
    labels = beats["label"] if "label" in beats.columns else None
    spans, figures = np.c_[unusable["start"], unusable["stop"]], []
    for caption, start_s, stop_s in list(_findings(stored)) or [("The first seconds", 0, 0)]:
        first = min((start_s + stop_s) * fs / 2 - width / 2, start_s * fs - 0.2 * width)
        first = int(np.clip(first, 0, max(stored.row["samples"] - width, 0)))
        where = time_in_words(clock, start_s) + f" ({start_s:,.1f} s)"
        figure = f"<figcaption><b>{as_text(caption)}</b> <span>at {where}</span></figcaption>"
        for number, channel in enumerate(_shown(channels) if channels else ()):
            x = channel.physical(first, min(first + width, channel.length))
            figure += svg.strip(
                x, beats["r"][: 0 if number else None] - first, spans - first, labels
            )
        figures.append(figure)
    names = (
        ", ".join(channel.name or "unnamed" for channel in _shown(channels))
        if channels
        else "no lead"
    )
    return section(f"Strips <small>({width / fs:.3g} s of {as_text(names)})</small>", figures)
