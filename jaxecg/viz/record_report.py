"""One self-contained HTML page about one record, from the results of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxecg.api.table import Table
from jaxecg.errors import JaxEcgError
from jaxecg.runs.results import Results
from jaxecg.viz import svg
from jaxecg.viz.clock import Start, ticks, time_in_words
from jaxecg.viz.markup import HEAD, as_text, cards, footer, section
from jaxecg.viz.paper import EPISODES
from jaxecg.viz.record_strips import shapes_section, strips_section
from jaxecg.viz.stored import StoredRecord
from jaxecg.viz.trends import Trends, spans_by_kind

#: The title of each column that is shown, wherever a table has it.
_RATES = {
    "beats": "beats", "heart_rate_bpm": "mean rate", "min_heart_rate_bpm": "lowest rate",
    "max_heart_rate_bpm": "highest rate", "pauses": "pauses",
}  # fmt: skip
_ECTOPY = {
    f"{label.lower()}_{name}": f"{label} {name}"
    for label in "VS"
    for name in ("beats", "singles", "couplets", "runs")
}
_VARIABILITY = {
    "sdnn_ms": "SDNN, ms", "sdann_ms": "SDANN, ms",
    "rmssd_ms": "RMSSD, ms", "pnn50_percent": "pNN50, %", "ulf_ms2": "ULF, ms²",
    "vlf_ms2": "VLF, ms²", "lf_ms2": "LF, ms²", "hf_ms2": "HF, ms²",
}  # fmt: skip


def _figure(value: Any) -> str:
    return "none" if value is None or np.isnan(value) else f"{value:,.0f}"


def _cards(row: Mapping[str, Any], titles: Mapping[str, str]) -> str:
    figures = {title: _figure(row[name]) for name, title in titles.items() if name in row}
    return f"{cards(figures)}<p></p>" if figures else ""


def _table(title: str, columns: Mapping[str, Sequence[str]]) -> str:
    head = "".join(f"<th>{name}" for name in columns)
    rows = ("".join(f"<td>{cell}" for cell in row) for row in zip(*columns.values(), strict=True))
    if not (body := "".join(f"<tr>{row}" for row in rows)):
        return ""
    return (
        f'<h2>{title}</h2><div class="wide"><table class="figures"><tr>{head}{body}</table></div>'
    )


def _columns(table: Table, titles: Mapping[str, str]) -> dict[str, list[str]]:
    shown = (name for name in titles if name in table.columns)
    return {titles[name]: list(map(_figure, table[name])) for name in shown}


def _about(stored: StoredRecord, clock: Start) -> str:
    row, facts = stored.row, []
    if stated := stored.tables.get("metadata"):
        facts = [f"{age:.3g} years" for age in stated["age_years"] if age >= 0]
        facts += filter(None, (stated["sex"][0], stated["device"][0]))
    facts.append(f"from {time_in_words(clock, 0)}" if clock else "times count from the start")
    facts.append(f"{time_in_words(None, row['duration_s'])} long, {row['usable_share']:.1%} usable")
    facts.append(f"lead {row['lead']} at {row['fs']:g} Hz")
    facts += ["the beats were given"] * (row.get("beats_from") == "given")
    lines = filter(None, ("; ".join(facts), row["message"], row.get("warnings")))
    return "".join(f"<p>{as_text(line[0].upper() + line[1:])}.</p>" for line in lines)


def _episodes(spans: Mapping[str, np.ndarray], clock: Start) -> str:
    kinds = [kind for kind in EPISODES if len(spans[kind])]
    seconds = [np.diff(spans[kind])[:, 0] for kind in kinds]
    columns = {
        "kind": [EPISODES[kind][0] for kind in kinds],
        "episodes": [f"{len(second):,}" for second in seconds],
        "in all, s": [f"{second.sum():,.1f}" for second in seconds],
        "longest, s": [f"{second.max():,.1f}" for second in seconds],
        "first at": [time_in_words(clock, spans[kind][0, 0]) for kind in kinds],
    }
    return _table("Episodes", columns)


def _hours(hours: Table | None, clock: Start) -> str:
    if not hours:
        return ""
    columns = {
        "from": [time_in_words(clock, start_s) for start_s in hours["start_s"]],
        "usable minutes": list(map(_figure, hours["usable_s"] / 60)),
        "AF minutes": list(map(_figure, hours["af_s"] / 60)),
    }
    return _table("Hours", columns | _columns(hours, _RATES | _ECTOPY))


def _events(hrv: Table | None) -> str:
    if hrv is None or "event" not in hrv.columns:
        return ""
    is_event = np.array([event is not None for event in hrv["event"]], bool)
    events = Table({name: hrv[name][is_event] for name in hrv}, slice(None))
    columns = {
        "event": list(map(as_text, events["event"])),
        "from, s": list(map(_figure, events["start_s"])),
        "to, s": list(map(_figure, events["stop_s"])),
    }
    return _table(
        "Events", columns | _columns(events, {"mean_nn_ms": "mean N-N, ms"} | _VARIABILITY)
    )


def _signal(stored: StoredRecord, clock: Start) -> str:
    try:
        with stored.inputs.leads(stored.row) as channels:
            return shapes_section(stored, channels) + strips_section(stored, channels, clock)
    except JaxEcgError as error:
        why = f"<p><small>The signal is not shown: {as_text(str(error))}.</small></p>"
        return why + shapes_section(stored, ()) + strips_section(stored, (), clock)


def record_page(results: Results, record: str) -> str:
    stored = StoredRecord.of(results, record)
    row, tables, clock, name = stored.row, stored.tables, stored.start, as_text(record)
    spans = spans_by_kind(tables)
    trends = Trends.of(tables["beats"], spans, 0, row["duration_s"])
    summary = "".join(_cards(row, titles) for titles in (_RATES, _ECTOPY, _VARIABILITY))
    return "\n".join(
        [
            f"{HEAD}<title>jaxecg: {name}</title><h1>jaxecg record: {name}</h1>",
            _about(stored, clock),
            f"<h2>Summary</h2>{summary}",
            section("Trends", [svg.trends(trends, spans, ticks(clock, 0, row["duration_s"]))]),
            _episodes(spans, clock),
            _hours(tables.get("hours"), clock),
            _events(tables.get("hrv")),
            _signal(stored, clock),
            footer(results.settings),
        ]
    )
