"""The wide table: one row for each ECG, from the tables that have a row for each record or lead."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.runs.results import Results
from jaxecg.runs.tables import tables_in
from jaxecg.stages.measure.columns import LEAD_HEIGHTS, QUALITY
from jaxecg.stages.rhythm.columns import EPISODE_KINDS

#: The tables that go into it, where a run has them.
SOURCES = ("records", "measurements", "lead_measurements", "episodes", "metadata")
_FIRST = ("record", "status", *QUALITY, "message", "heart_rate_bpm", "episodes")
_BY_LEAD = ("status", *LEAD_HEIGHTS)

Columns = dict[str, pa.ChunkedArray]


def wide_parts(results: Results) -> Iterator[pa.Table]:
    """The wide table of each part of a results folder in turn. All have the same columns."""
    names = [declared.name for declared in tables_in(results.settings) if declared.name in SOURCES]
    has_leads = "lead_measurements" in names
    leads = leads_in(results.each("lead_measurements", ["record", "lead"]) if has_leads else ())
    for tables in zip(*map(results.each, names), strict=True):
        yield widened(dict(zip(names, tables, strict=True)), leads)


def leads_in(parts: Iterable[pa.Table]) -> list[str]:
    """The names of the leads in these parts, the standard ones first."""
    lead_names = {name for part in parts for name in pc.unique(_lead_names(part)).to_pylist()}
    return [name for name in STANDARD_LEADS if name in lead_names] + sorted(
        lead_names - set(STANDARD_LEADS)
    )


def _lead_names(table: pa.Table) -> pa.Array:
    """The name of each row's lead. A record's second lead of one name is `name.2`."""
    keys = table.select(["record", "lead"]).to_pandas()
    number = keys.groupby(["record", "lead"], sort=False).cumcount() + 1
    names = keys.lead.astype(str)
    return pa.array(names.where(number == 1, names + "." + number.astype(str)), pa.string())


def widened(tables: Mapping[str, pa.Table], leads: Sequence[str]) -> pa.Table:
    """The wide table of these tables. A record that failed keeps its row and its message."""
    records = tables["records"]
    columns: Columns = dict(zip(records.column_names, records.columns, strict=True))
    ids = records["record"]
    if (episodes := tables.get("episodes")) is not None:
        columns = _joined(columns, {"episodes": _kinds(episodes, ids)})
    if (measured := tables.get("measurements")) is not None:
        joined = _rows_for(measured, ids)
        joined["beats_in_median"], failure = joined.pop("beats"), columns.pop("message")
        joined["message"] = pc.coalesce(joined["message"], failure)
        if "reason" in joined:
            joined["reason"] = pc.coalesce(joined["reason"], failure)
            joined |= {x: joined[x].fill_null(False) for x in QUALITY if QUALITY[x].type == "bool"}
        by_lead, names = tables["lead_measurements"], _lead_names(tables["lead_measurements"])
        for lead in leads:
            heights = _rows_for(by_lead.filter(pc.equal(names, lead)), ids)
            joined |= {f"{name}_{lead}": heights[name] for name in _BY_LEAD}
        columns = _joined(columns, joined)
    if (metadata := tables.get("metadata")) is not None:
        stated = _rows_for(metadata, ids)
        columns |= {f"metadata_{k}" if k in columns else k: x for k, x in stated.items()}
    return pa.table({name: columns[name] for name in _FIRST if name in columns} | columns)


def _joined(old: Columns, new: Columns) -> Columns:
    """Both sets of columns. Where a name is taken, the old column becomes `records_<name>`."""
    return {f"records_{name}" if name in new else name: x for name, x in old.items()} | new


def _rows_for(table: pa.Table, ids: pa.ChunkedArray) -> Columns:
    """The table's columns but the id, in the order of `ids`; null for a record it lacks."""
    rows = table.drop_columns("record").take(pc.index_in(ids, table["record"].combine_chunks()))
    return dict(zip(rows.column_names, rows.columns, strict=True))


def _kinds(episodes: pa.Table, ids: pa.ChunkedArray) -> pa.ChunkedArray:
    """The kinds of episode in each record, with commas between them."""
    kinds = np.full(len(ids), "", object)
    for kind in EPISODE_KINDS:
        owners = episodes.filter(pc.equal(episodes["kind"], kind))["record"].combine_chunks()
        kinds[pc.is_in(ids, owners).to_numpy()] += f",{kind}"
    return pa.chunked_array([[kind[1:] for kind in kinds]], pa.string())
