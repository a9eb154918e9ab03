"""A worker's share of `run`: it opens the records, applies the stages, and writes the tables."""

from collections.abc import Mapping
from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxecg.engine.execution import assemble, execute
from jaxecg.engine.producer import reading
from jaxecg.engine.signal_columns import Signals
from jaxecg.engine.signals import Undecided
from jaxecg.engine.stage import Work
from jaxecg.io.readers import open_source
from jaxecg.io.record import BETWEEN_WARNINGS, Recording
from jaxecg.io.results.coded import Coded
from jaxecg.io.source import OpenFiles
from jaxecg.io.sources import Sources
from jaxecg.runs.job import Job
from jaxecg.runs.opening import no_signal, open_unit
from jaxecg.runs.signals import shard_of_groups, shard_of_leads
from jaxecg.runs.staging import PartWriter, Staged, Unit, writing_to
from jaxecg.runs.summary import Summary
from jaxecg.runs.tables import RECORDS
from jaxecg.stages.corrections import Corrections
from jaxecg.stages.detect.second_look import Verdict, second_look

#: A unit's shards stay open from its opening until its samples are read.
_OPEN_FILES = 8


def run_unit(job: Job, folder: Path, unit: Unit) -> Staged:
    """Analyses one unit.

    Damage shows only as samples are read, and a signal that is no ECG by its beats. The stages then
    begin again without those records.
    """
    writer = PartWriter(job, folder, unit)
    inspectors = {stage.name: stage.inspect for stage in job.stages if stage.inspect}
    seen: dict[str, dict[int, Any]] = {name: {} for name in inspectors}

    def inspect(number: int, recording: Recording) -> None:
        for name, inspector in inspectors.items():
            seen[name][number] = inspector(recording)

    with closing(OpenFiles(_OPEN_FILES)) as files, writing_to(folder.parent.parent):
        signals, numbers = open_unit(job, unit, files, writer.fail, inspect if seen else None)
        while True:
            if errors := signals.errors():
                writer.errors |= {numbers.item(k): error for k, error in errors.items()}
                sound = np.delete(np.arange(len(numbers)), list(errors))
                signals, numbers = signals.only(sound), numbers[sound]
            if not len(numbers):
                return writer.finish(Summary())
            given = {name: [entry[k] for k in numbers.tolist()] for name, entry in seen.items()}
            outcome = _analyse(writer, signals, numbers, given, files)
            if isinstance(outcome, Summary):
                return writer.finish(outcome)
            signals = outcome


def _second_look(job: Job, sources: Sources, work: Work, files: OpenFiles) -> dict[int, Verdict]:
    def reopen(number: int) -> Undecided:
        (source,) = sources.only(np.array([number]))
        return Undecided(open_source(source, job.hints, files), source.path)

    detected = work.findings["detect"].series.detected
    corrections = (stage for stage in job.stages if isinstance(stage, Corrections))
    given = [number for correction in corrections for number, _ in correction.rows_in(work)]
    return second_look(work.signals, detected, reopen, job.time_scale, job.options, given)


def _analyse(
    writer: PartWriter,
    signals: Signals,
    numbers: Int[np.ndarray, " records"],
    given: Mapping[str, Any],
    files: OpenFiles,
) -> Summary | Signals:
    """The summary; or the signals to redo, if a record is damaged, refused, or no ECG."""
    stages, sources = writer.job.stages, writer.unit.sources.only(numbers)
    store = partial(shard_of_leads, writer, sources, signals)
    names = cache(lambda: list(map(bytes.decode, sources.text("id").tolist())))
    work = execute(
        stages,
        signals,
        writer.job.options,
        given=given,
        store=store,
        stops_at_damage=True,
        ids=names,
    )
    if signals.errors():
        return signals
    verdicts = _second_look(writer.job, sources, work, files)
    for number, verdict in verdicts.items():
        signals.notes[number] += filter(None, [verdict.warning])
    with reading():
        doubts = {
            k: record_warnings
            for k, record_warnings in signals.warnings().items()
            if record_warnings
        }
    if signals.errors():
        return signals
    if refusals := {k: verdict.refusal for k, verdict in verdicts.items() if verdict.refusal}:
        return signals.replaced({k: no_signal(x, doubts.get(k, ())) for k, x in refusals.items()})
    warnings = {k: BETWEEN_WARNINGS.join(doubt) for k, doubt in doubts.items()}
    tables, ids = {}, sources.text("id")
    for table in writer.tables:
        tables[table.name] = rows = assemble(table, stages, work, ids)
        if isinstance(rows, list):
            tables[table.name] = shard_of_groups(writer, sources, table.name, rows)
    records, none = tables[RECORDS.name], Coded([""], np.zeros(len(ids), np.int32))
    records["lead_choice"] = signals.text(lambda signal: signal.stored.ground)
    records["warnings"] = none.replaced(list(warnings), Coded.of(list(warnings.values())))
    writer.keep_tables(tables, numbers)
    return Summary(
        done=len(ids),
        no_ecg=int(np.count_nonzero(records["beats"] == 0)),
        warnings={ids[k].decode(): text for k, text in warnings.items()},
        beats=int(records["beats"].sum()),
        hours=float(np.nansum(records["duration_s"])) / 3600,
    )
