"""Applying stages to records, and assembling the tables that they give."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxecg.engine.options import Options
from jaxecg.engine.signal_columns import Signals
from jaxecg.engine.signals import Signal
from jaxecg.engine.stage import Stage, Store, Work
from jaxecg.engine.stream import Stream
from jaxecg.errors import JaxEcgError
from jaxecg.io.results.coded import Coded
from jaxecg.tables import ResultTable, check_names


def execute(
    stages: Sequence[Stage],
    signals: Signals | Sequence[Signal],
    options: Options,
    *,
    given: Mapping[str, Any] | None = None,
    store: Store | None = None,
    stops_at_damage: bool = False,
    ids: Callable[[], list[str]] = list,
) -> Work:
    """Applies the stages to the signals.

    `given` stands in for the findings of stages. Damage shows in the signals' `errors`.
    """
    signals, passes = signals if isinstance(signals, Signals) else Signals(signals), 0
    for stage in stages:
        options, passes = options.serving(stage.algorithm), passes + stage.takes_tiles
    with Stream(signals.waveforms, options, keep=passes > 1) as stream:
        work = Work(signals, stream, dict(given) if given else {}, store, [], ids)
        for stage in stages:
            signals.refusals |= {k: JaxEcgError(why) for k, why in stage.refusals(work).items()}
        if signals.refusals:
            return work
        for stage in stages:
            stage.prepare(work)
        for stage in stages:
            work.findings[stage.name] = stage.compute(work)
            if stops_at_damage and signals.errors():
                break
    return work


def assemble(table: ResultTable, stages: Sequence[Stage], work: Work, ids: Any = None) -> Any:
    """All stages' columns in the table's order, and with `ids` its keys; or its signals."""
    columns: dict[str, Any] = {}
    for stage in reversed(stages):
        for share in stage.tables:
            if share.name != table.name or (columns and columns.keys() >= share.columns.keys()):
                continue
            if table.is_shards:
                return stage.rows(share, work)
            if replaced := columns.keys() & share.columns:
                left = {
                    name: values for name, values in share.columns.items() if name not in replaced
                }
                share = share._replace(columns=left)
            given, counts = stage.rows(share, work)
            if given.keys() != share.columns.keys():
                check_names(f"{stage.name}'s columns of {table.name}", share.columns, given)
            columns |= given
    if ids is not None:
        columns |= _keys(table, work.signals, ids, counts)
    return {name: columns[name] for name in table.columns if name in columns}


def _keys(table: ResultTable, signals: Signals, ids: np.ndarray, counts: Any) -> dict[str, Any]:
    if counts is None:
        return {"record": ids}
    records = Coded(ids, np.arange(len(ids), dtype=np.int32))
    if not table.by_lead:
        return {"record": records.repeat(counts)}
    leads = signals.lead_text(lambda entry: entry.lead_names)
    return {
        "record": records.repeat(signals.waveforms.leads).repeat(counts),
        "lead": leads.repeat(counts),
    }
