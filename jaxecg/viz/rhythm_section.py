"""The part of the report on rhythm and ectopy."""

import pandas as pd

from jaxecg.runs.results import Results
from jaxecg.viz.markup import as_text, cards, count_card
from jaxecg.viz.paper import EPISODES
from jaxecg.words import amount

_MOST_RECORDS = 8
#: The columns that `with_shares` adds or that a run gives, and the title of each.
SHARES = {"af_percent": "Atrial fibrillation", "v_percent": "V beats", "s_percent": "S beats"}
#: The kinds of episode whose records are listed, and by what.
_LENGTHS = {
    ("vf", "sum"): "Ventricular fibrillation: the longest in all",
    ("pause", "max"): "The longest pauses",
    ("flutter", "sum"): "Atrial flutter: the longest in all",
}


def with_shares(records: pd.DataFrame) -> pd.DataFrame:
    return records.assign(
        af_percent=100 * records.af_share,
        v_percent=100 * records.v_beats / records.beats,
        s_percent=100 * records.s_beats / records.beats,
    )


def _episodes_by_record(results: Results) -> pd.DataFrame:
    """The episodes of each kind in each record: their number, their seconds, and the longest's."""
    parts = []
    for part in results.each("episodes", ["record", "kind", "start_s", "stop_s"]):
        episodes = part.to_pandas().eval("seconds = stop_s - start_s")
        parts.append(episodes.groupby(["kind", "record"]).seconds.agg(["count", "sum", "max"]))
    return pd.concat(parts).reset_index()


def rhythm_section(records: pd.DataFrame, results: Results) -> str:
    """The report's section on rhythm. `records` has those with an ECG, and their shares."""
    episodes = _episodes_by_record(results)
    of = {kind: episodes[episodes.kind == kind] for kind in EPISODES}
    totals = {
        **count_card(len(of["af"]), "record", " with atrial fibrillation"),
        "hours of atrial fibrillation": amount(of["af"]["sum"].sum() / 3600),
        **count_card(len(of["flutter"]), "record", " with atrial flutter"),
        **count_card(len(of["paced"]), "record", " with pacing"),
        **count_card(len(of["vf"]), "record", " with ventricular fibrillation"),
    }
    counts = {
        **count_card(records.v_beats.sum(), "V beat"),
        **count_card(records.s_beats.sum(), "S beat"),
        **count_card(of["pause"]["count"].sum(), "pause"),
        **count_card(of["v_run"]["count"].sum(), "run", " of V beats"),
        **count_card(of["s_run"]["count"].sum(), "run", " of S beats"),
    }
    lists = [
        _highest(records, x, f"{title}: the highest shares", "%") for x, title in SHARES.items()
    ]
    lists += [
        _highest(of[kind], x, title, " s") for (kind, x), title in _LENGTHS.items() if len(of[kind])
    ]
    charts = f'<div class="charts">{"".join(lists)}</div>'
    return f"<h2>Rhythm and ectopy</h2>{cards(totals)}<p></p>{cards(counts)}{charts}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _highest(records: pd.DataFrame, name: str, title: str, unit: str) -> str:
    highest = records[records[name] > 0].sort_values([name, "record"], ascending=[False, True])
    items = "".join(
        f"<li>{as_text(record)} <small>{_figure(value)}{unit}</small>"
        for record, value in highest[["record", name]].head(_MOST_RECORDS).to_numpy()
    )
    listed = f"<ol>{items}</ol>" if items else "None."
    return f"<div><h3>{title}</h3>{listed}</div>"
