"""One self-contained HTML page about a run. It has no script, and all users' text is escaped."""

import re
from collections.abc import Mapping

import pandas as pd

from jaxecg.errors import JaxEcgError
from jaxecg.io.record import BETWEEN_WARNINGS
from jaxecg.runs.results import Results
from jaxecg.viz import svg
from jaxecg.viz.markup import HEAD, as_text, cards, count_card, footer, section
from jaxecg.viz.measure_section import MEASURED, measure_section, measurements_of
from jaxecg.viz.quality_section import quality_section
from jaxecg.viz.rhythm_section import rhythm_section, with_shares
from jaxecg.viz.strips import Strips
from jaxecg.words import amount, counted, noun_for

_MOST_CAUSES, _MOST_EXAMPLES, _MOST_STRIPS = 20, 3, 12
_WELL_USABLE = 0.9
_DISTRIBUTIONS = {
    "heart_rate_bpm": "Heart rate, beats a minute",
    "usable_share": "Usable share of the signal",
    "confidence": "Mean confidence",
    "sdnn_ms": "SDNN, ms",
    "rmssd_ms": "RMSSD, ms",
    "sdann_ms": "SDANN, ms",
    "v_percent": "V beats, % of all",
    "s_percent": "S beats, % of all",
    "af_percent": "Atrial fibrillation, % of the usable time",
    "pr_ms": "PR, ms",
    "qrs_ms": "QRS, ms",
    "qt_ms": "QT, ms",
    "qtc_fridericia_ms": "QTc (Fridericia), ms",
}
_LIMITS = {"usable_share": (0, 1), "confidence": (0, 1), "af_percent": (0, 100)}


def report_page(results: Results) -> str:
    parts = zip(results.parts, results.each("records"), strict=True)
    records = pd.concat([table.to_pandas().assign(part=part) for part, table in parts])
    # Older results have no warnings.
    records["warnings"] = records.get("warnings", "")
    name, settings = as_text(results.folder.resolve().name), results.settings
    analysed = records[records.status == "ok"]
    analysed = with_shares(analysed) if settings.get("rhythm") else analysed
    return "\n".join(
        [
            f"{HEAD}<title>jaxecg: {name}</title><h1>jaxecg run: {name}</h1>",
            _totals(records, results.timing()),
            _failures(records[records.status != "ok"]),
            _warnings(records[records.warnings != ""]),
            rhythm_section(analysed, results) if settings.get("rhythm") else "",
            quality_section(results, records) if settings.get("measure") else "",
            _measurements(results) if settings.get("measure") else "",
            section("Distributions over records", _histograms(analysed, _DISTRIBUTIONS), "charts"),
            _doubtful(records[records.samples > 0], Strips(results)),
            footer(settings),
        ]
    )


def _totals(records: pd.DataFrame, timing: tuple[float, float]) -> str:
    count, seconds = records.status.value_counts(), records.duration_s.sum()
    usable = (records.usable_share * records.duration_s).sum() / seconds if seconds else 0
    totals = {
        **count_card(len(records), "record"),
        "failed": f"{count.get('error', 0):,}",
        "without usable ECG": f"{count.get('no_ecg', 0):,}",
        "with warnings": f"{(records.warnings != '').sum():,}",
        "hours of ECG": amount(seconds / 3600),
        "of them usable": f"{usable:.1%}",
        **count_card(records.beats.sum(), "beat"),
    }
    if timing[1]:
        totals["hours of ECG a second"] = amount(timing[0] / timing[1])
    sound = ((records.status == "ok") & (records.usable_share >= _WELL_USABLE)).sum()
    return (
        f"<p>{sound:,} of {counted(len(records), 'record')} {noun_for(sound, 'has', 'have')} "
        f"an ECG and at least {_WELL_USABLE:.0%} usable signal.</p>{cards(totals)}"
    )


def _cause(message: str) -> str:
    """A message without the path, names and numbers that differ from one record to the next."""
    message = re.sub(r"^(/|\w:\\|\w+://).*?\.\w+: ", "", message, flags=re.DOTALL)
    message = re.sub(r"(an ECG|is the ECG): .*;", r"\1;", message)
    return re.sub(r"'[^']*'|\(/.*\)|\S*[/\\]\S*|\S+\.\w{2,4}\b|\b\d[\d.,]*\b", "…", message)


def _failures(records: pd.DataFrame) -> str:
    if records.empty:
        return "<h2>Records without a result</h2><p>None.</p>"
    return f"<h2>Records without a result</h2>{_by_cause(records)}"


def _warnings(records: pd.DataFrame) -> str:
    each = records.assign(message=records.warnings.str.split(BETWEEN_WARNINGS)).explode("message")
    return f"<h2>Records with warnings</h2>{_by_cause(each)}" if len(each) else ""


def _by_cause(records: pd.DataFrame) -> str:
    causes = records.message.map(_cause).to_numpy()
    counts = pd.Series(causes).value_counts()
    rows = []
    for cause, count in counts.head(_MOST_CAUSES).items():
        of_cause = records[causes == cause].head(_MOST_EXAMPLES)
        examples = "<br>".join(map(as_text, of_cause.record))
        rows.append(
            f"<tr><td>{count:,}<td>{of_cause.status.iloc[0]}<td>{as_text(cause)}<br>"
            f"<small>{as_text(of_cause.message.iloc[0])}</small><td>{examples}"
        )
    if rest := counts.iloc[_MOST_CAUSES:].sum():
        rows.append(f"<tr><td>{rest:,}<td><td>other causes: see the records table<td>")
    head = "<tr><th>records<th>status<th>cause<th>examples"
    return f"<table>{head}{''.join(rows)}</table>"


def _measurements(results: Results) -> str:
    measured = measurements_of(results)
    histograms = section(
        "Measurements of the median beats", _histograms(measured, MEASURED), "charts"
    )
    return measure_section(measured) + histograms


def _histograms(records: pd.DataFrame, titles: Mapping[str, str]) -> list[str]:
    figures = []
    for name, title in titles.items():
        if name in records and len(values := records[name].dropna()):
            limits = _LIMITS.get(
                name, (0, max(values.max(), 1)) if name.endswith("percent") else None
            )
            figures.append(
                f"<figcaption>{title}<br><span>median {values.median():.4g}</span></figcaption>"
                + svg.histogram(values.to_numpy(float), limits)
            )
    return figures


def _doubtful(records: pd.DataFrame, strips: Strips) -> str:
    """The strips of the most doubtful records.

    Records without any ECG take at most a third of the places; the others are easier to miss.
    """
    ranked = records.sort_values(["usable_share", "confidence", "record"])
    empty = ranked[ranked.beats == 0].head(_MOST_STRIPS // 3)
    figures = []
    for row in pd.concat([empty, ranked[ranked.beats > 0]]).head(_MOST_STRIPS).to_dict("records"):
        beats = counted(row["beats"], "beat")
        facts = f"lead {row['lead']}, {row['usable_share']:.0%} usable, {beats}"
        try:
            picture, start = strips.draw(row)
            facts += f", from {start:,.1f} s"
        except JaxEcgError as error:
            picture = f"<small>No strip: {as_text(str(error))}</small>"
        caption = f"<b>{as_text(row['record'])}</b> <span>{as_text(facts)}</span>"
        figures.append(f"<figcaption>{caption}</figcaption>{picture}")
    return section(
        "The most doubtful records <small>(dots are beats, grey is unusable)</small>", figures
    )
