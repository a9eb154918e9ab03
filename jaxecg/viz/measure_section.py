"""The part of the report on what could not be measured in the median beats."""

import pandas as pd

from jaxecg.runs.results import Results
from jaxecg.viz.markup import as_text, cards, count_card
from jaxecg.words import counted

_MOST_LISTED = 8
#: The columns of `measurements` whose distributions are shown, and the title of each.
MEASURED = {
    "pr_ms": "PR, ms",
    "qrs_ms": "QRS, ms",
    "qt_ms": "QT, ms",
    "qtc_fridericia_ms": "QTc (Fridericia), ms",
    "qrs_axis_deg": "QRS axis, °",
    "t_axis_deg": "T axis, °",
}


def measurements_of(results: Results) -> pd.DataFrame:
    columns = [*MEASURED, "message", "leads_left_out"]
    return pd.concat([part.to_pandas() for part in results.each("measurements", columns)])


def measure_section(measured: pd.DataFrame) -> str:
    totals = {
        **count_card(measured.qrs_ms.count(), "record", " with a median beat"),
        "with a PR": f"{measured.pr_ms.count():,}",
        "with a QT": f"{measured.qt_ms.count():,}",
        "with a QRS axis": f"{measured.qrs_axis_deg.count():,}",
    }
    lists = _commonest(measured.message, "Why figures are missing")
    lists += _commonest(measured.leads_left_out, "Leads left out")
    return f'<h2>Median beats</h2>{cards(totals)}<div class="charts">{lists}</div>'


def _commonest(texts: pd.Series, title: str) -> str:
    counts = texts[texts != ""].value_counts().head(_MOST_LISTED)
    items = "".join(
        f"<li>{as_text(text)} <small>({counted(n, 'record')})</small>" for text, n in counts.items()
    )
    return f"<div><h3>{title}</h3>{f'<ol>{items}</ol>' if items else 'None.'}</div>"
