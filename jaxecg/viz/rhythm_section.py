"""The part of the report on ectopy and fibrillation."""

from collections import Counter

import pandas as pd

from jaxecg.runs.results import Results
from jaxecg.viz.markup import as_text, cards, count_card
from jaxecg.words import amount

_MOST_RECORDS = 8
#: The columns that `with_shares` adds or that a run gives, and the title of each.
SHARES = {"af_percent": "Fibrillation", "v_percent": "V beats", "s_percent": "S beats"}


def with_shares(records: pd.DataFrame) -> pd.DataFrame:
    return records.assign(
        af_percent=100 * records.af_share,
        v_percent=100 * records.v_beats / records.beats,
        s_percent=100 * records.s_beats / records.beats,
    )


def rhythm_section(records: pd.DataFrame, results: Results) -> str:
    """`records` has those with beats, and their shares."""
    kinds: Counter[str] = Counter()
    for part in results.each("episodes", ["kind"]):
        kinds.update(part["kind"].to_pylist())
    hours = (records.af_share * records.usable_share * records.duration_s).sum() / 3600
    totals = {
        **count_card((records.af_share > 0).sum(), "record", " with fibrillation"),
        "hours of fibrillation": amount(hours),
        **count_card(records.v_beats.sum(), "V beat"),
        **count_card(records.s_beats.sum(), "S beat"),
        **count_card(kinds["pause"], "pause"),
        **count_card(kinds["v_run"], "run", " of V beats"),
        **count_card(kinds["s_run"], "run", " of S beats"),
    }
    lists = "".join(_highest(records, name, title) for name, title in SHARES.items())
    return f'<h2>Ectopy and fibrillation</h2>{cards(totals)}<div class="charts">{lists}</div>'


def _highest(records: pd.DataFrame, name: str, title: str) -> str:
    highest = records[records[name] > 0].sort_values([name, "record"], ascending=[False, True])
    items = "".join(
        f"<li>{as_text(record)} <small>{share:.3g}%</small>"
        for record, share in highest[["record", name]].head(_MOST_RECORDS).to_numpy()
    )
    listed = f"<ol>{items}</ol>" if items else "None."
    return f"<div><h3>{title}: the highest shares</h3>{listed}</div>"
