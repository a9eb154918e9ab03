"""Applying stages to records, and assembling the tables that they give."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxecg.engine.options import Options
from jaxecg.engine.signals import Signal
from jaxecg.engine.stage import Stage, Store, Work
from jaxecg.engine.stream import Stream
from jaxecg.tables import Repeated, ResultTable, check_names


def execute(
    stages: Sequence[Stage],
    signals: Sequence[Signal],
    options: Options,
    *,
    given: Mapping[str, Any] | None = None,
    store: Store | None = None,
    stops_at_damage: bool = False,
) -> Work:
    """`given` stands in for the findings of stages. Damage shows in a signal's `stored.error`."""
    passes = 0
    for stage in stages:
        options, passes = options.serving(stage.routine), passes + stage.takes_tiles
    with Stream([signal.trace for signal in signals], options, keep=passes > 1) as stream:
        work = Work(signals, stream, dict(given) if given else {}, store)
        for stage in stages:
            stage.prepare(work)
        for stage in stages:
            work.findings[stage.name] = stage.compute(work)
            if stops_at_damage and any(signal.stored.error for signal in signals):
                break
    return work


def assemble(table: ResultTable, stages: Sequence[Stage], work: Work, ids: Any = None) -> Any:
    """All stages' columns in the table's order, and with `ids` its keys; or its signals."""
    columns: dict[str, Any] = {}
    for stage in reversed(stages):
        for share in stage.tables:
            if share.name != table.name:
                continue
            if table.is_shards:
                return stage.rows(share, work)
            if replaced := columns.keys() & share.columns:
                left = {name: own for name, own in share.columns.items() if name not in replaced}
                share = share._replace(columns=left)
            given, counts = stage.rows(share, work)
            if given.keys() != share.columns.keys():
                check_names(f"{stage.name}'s columns of {table.name}", share.columns, given)
            columns |= given
    keys = {} if ids is None else _keys(table, work.signals, ids)
    columns |= {name: x if counts is None else Repeated(x, counts) for name, x in keys.items()}
    return {name: columns[name] for name in table.columns if name in columns}


def _keys(table: ResultTable, signals: Sequence[Signal], ids: Sequence[Any]) -> dict[str, Any]:
    if not table.by_lead:
        return {"record": ids}
    leads = [signal.lead_names for signal in signals]
    records = [record for record, own in zip(ids, leads, strict=True) for _ in own]
    return {"record": records, "lead": [name for own in leads for name in own]}
