"""The part of the report on the ECGs that are not fit to measure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import STANDARD_LEADS, standard_lead
from jaxecg.runs.results import Results
from jaxecg.stages.measure.causes import BEFORE_LEADS, BETWEEN_CAUSES, CHEST_SWAPPED
from jaxecg.viz import svg
from jaxecg.viz.markup import as_text, cards, count_card, section
from jaxecg.viz.stored import Inputs
from jaxecg.viz.strips import STRIP_S

_MOST_EXAMPLES = 3
#: An example's picture has the leads that are to blame, and then these, up to so many in all.
_FOR_COMPARISON, _MOST_LEADS = ("I", "II", "V6"), 3


def quality_section(results: Results, records: pd.DataFrame) -> str:
    """The report's section on unfit ECGs; empty for results from before the checks."""
    if "reason" not in next(results.each("measurements")).column_names:
        return ""
    columns = ["record", "acceptable", "reason", "swapped", "paced"]
    rows = pd.concat([part.to_pandas() for part in results.each("measurements", columns)])
    totals = {
        **count_card(rows.acceptable.sum(), "acceptable ECG"),
        "not acceptable": f"{(~rows.acceptable).sum():,}",
        "with exchanged limb electrodes": f"{rows.swapped.count():,}",
        "with pacing spikes": f"{rows.paced.sum():,}",
    }
    head = f"<h2>Fit to measure</h2>{cards(totals)}"
    if rows.acceptable.all():
        return head
    each = _by_cause(rows[~rows.acceptable], records)
    by_id, inputs, lines, figures = records.set_index("record", drop=False), Inputs(results), [], []
    for cause, count in each.cause.value_counts().items():
        of_cause = each[each.cause == cause].head(_MOST_EXAMPLES)
        examples = "<br>".join(
            as_text(f"{x.record} {x.leads}".strip()) for x in of_cause.itertuples()
        )
        lines.append(f"<tr><td>{count:,}<td><td>{as_text(cause)}<td>{examples}")
        row = by_id.loc[of_cause.record.iloc[0]]
        if row.samples:
            leads = (
                STANDARD_LEADS[6:] if cause == CHEST_SWAPPED else of_cause.leads.iloc[0].split(",")
            )
            caption = f"<b>{as_text(row.record)}</b> <span>{as_text(cause)}</span>"
            picture = _picture(inputs, row, leads, results.settings["time_scale"])
            figures.append(f"<figcaption>{caption}</figcaption>{picture}")
    table = f"<table><tr><th>records<th><th>cause<th>examples{''.join(lines)}</table>"
    return head + table + section("An example of each cause", figures)


def _by_cause(unfit: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    """A row for each cause in each record. Those without an ECG have a table of their own above."""
    has_ecg = unfit.record.isin(records.record[records.status == "ok"])
    causes = unfit.reason.where(has_ecg, "there is no usable ECG").str.split(BETWEEN_CAUSES)
    each = unfit.assign(cause=causes).explode("cause", ignore_index=True)
    parts = each.cause.str.partition(BEFORE_LEADS)
    return each.assign(cause=parts[0], leads=parts[2])


def _picture(inputs: Inputs, row: Mapping[str, Any], blamed: Any, time_scale: float) -> str:
    """A picture of the first seconds of some leads, read again from the input."""
    try:
        with inputs.leads(row) as channels:
            named = {(standard_lead(x.name) or (x.name,))[0]: x for x in reversed(channels)}
            first = [name for name in blamed if name in named][:6]
            others = [name for name in (*_FOR_COMPARISON, *reversed(named)) if name in named]
            shown = list(dict.fromkeys(first + others))[: max(_MOST_LEADS, len(first))]
            stop = min(round(STRIP_S * row["fs"] / time_scale), channels[0].length)
            samples = {name: named[name].physical(0, stop) for name in shown}
    except JaxEcgError as error:
        return f"<small>No strip: {as_text(str(error))}</small>"
    return "".join(
        f"<small>{as_text(name)}</small>{svg.strip(x, np.empty(0), np.empty((0, 2)))}"
        for name, x in samples.items()
    )
