"""A worker's share of `run`: it opens the records, applies the stages, and writes the tables."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from jaxecg.analysis.lead_choice import choose_by_signal, opened
from jaxecg.engine.member import reading
from jaxecg.engine.opening import Opener
from jaxecg.engine.signals import Signal, StoredLeads, Undecided
from jaxecg.engine.tiling import Trace
from jaxecg.errors import JaxEcgError, NoEcgChannelError
from jaxecg.io.fetching import fetched
from jaxecg.io.fingerprints import derived
from jaxecg.io.read import Record
from jaxecg.io.record import BETWEEN_WARNINGS
from jaxecg.io.results.parquet import Repeated
from jaxecg.io.shards.signals import write_signals
from jaxecg.io.source import OpenFiles
from jaxecg.runs.job import Job
from jaxecg.runs.stages.applying import apply_stages
from jaxecg.runs.stages.interface import OpenRecord, Output, Rows
from jaxecg.runs.staging import PartWriter, Staged, Unit, writing_to
from jaxecg.runs.summary import Summary
from jaxecg.tables import RECORDS, TABLES

_NO_SAMPLES = Trace(np.empty(0), length=0, leads=1, per_slot=64)
#: Stands for a file without an ECG channel.
_NO_SIGNAL = Signal(_NO_SAMPLES, fs=np.nan, millivolts=[np.nan])


def run_unit(job: Job, folder: Path, unit: Unit) -> Staged:
    writer = PartWriter(job, folder, unit)
    with closing(OpenFiles()) as files, writing_to(folder.parent.parent):
        records = _open(writer, files)
        summary = _analyse(writer, records)
        writer.errors |= {k: own.leads.error for k, own in records.items() if own.leads.error}
        return writer.finish(summary)


def _open(writer: PartWriter, files: OpenFiles) -> dict[int, OpenRecord]:
    job, sources = writer.job, writer.unit.sources
    records: dict[int, OpenRecord] = {}
    undecided: dict[int, Undecided] = {}

    def keep(number: int, opening: Callable[..., Any], *arguments: Any) -> None:
        try:
            if isinstance(found := opening(*arguments), Undecided):
                undecided[number] = found
            else:
                records[number] = OpenRecord(sources[number], *found)
        except NoEcgChannelError as error:
            records[number] = OpenRecord(
                sources[number], StoredLeads([], ""), _NO_SIGNAL, str(error)
            )
        except JaxEcgError as error:
            writer.fail(number, error)

    opener = Opener(job.hints, job.lead, job.time_scale, files)
    with reading(), fetched(sources, files.storage):
        for number, source in enumerate(sources):
            keep(number, opener.open, source)
    choices = choose_by_signal(list(undecided.values()), job.lead, job.time_scale, job.options)
    for (number, record), choice in zip(undecided.items(), choices, strict=True):
        keep(number, opened, record, choice, job.time_scale)
    return dict(sorted(records.items()))


def _analyse(writer: PartWriter, records: Mapping[int, OpenRecord]) -> Summary:
    """Damage shows only as the samples are read. Then the stages begin again without the record."""
    while numbers := [k for k, record in records.items() if not record.leads.error]:
        sound = [records[k] for k in numbers]
        if outputs := apply_stages(writer.job, sound, writer.new_file):
            with reading():
                remarks = _remarks(sound)
            if any(record.leads.error for record in sound):
                continue
            tables = _merged(outputs, sound, writer)
            tables[RECORDS.name] |= remarks
            writer.keep_tables(tables, numbers)
            return _summary(tables[RECORDS.name])
    return Summary()


def _remarks(records: Sequence[OpenRecord]) -> dict[str, list[str]]:
    return {
        "lead_choice": [record.leads.ground for record in records],
        "warnings": [BETWEEN_WARNINGS.join(record.leads.all_warnings()) for record in records],
    }


def _merged(
    outputs: Sequence[Output], records: Sequence[OpenRecord], writer: PartWriter
) -> dict[str, Any]:
    """By table: the path of its shard, or its keys and the columns of all stages."""
    tables: dict[str, Any] = {}
    for output in outputs:
        for name, rows in output.tables.items():
            if isinstance(rows, Path):
                tables[name] = rows
            elif isinstance(rows, list):
                tables[name] = _shard_of(name, rows, records, writer)
            elif name in tables:
                tables[name].update(rows.columns)
            else:
                tables[name] = {**_keys(TABLES[name].keys, rows, records), **rows.columns}
    return tables


def _shard_of(
    table: str, signals: Sequence[Record | None], records: Sequence[OpenRecord], writer: PartWriter
) -> Path:
    kept = [(own.source, x) for own, x in zip(records, signals, strict=True) if x is not None]
    sources = derived([own for own, _ in kept], table, writer.job.settings())
    write_signals(path := writer.new_file(), sources, [x for _, x in kept])
    return path


def _keys(keys: Sequence[str], rows: Rows, records: Sequence[OpenRecord]) -> dict[str, Any]:
    values = {"record": [record.source.id for record in records]}
    if "lead" in keys:
        leads = [(own.source.id, name) for own in records for name in own.leads.names or [""]]
        values = {"record": [record for record, _ in leads], "lead": [name for _, name in leads]}
    if rows.counts is None:
        return values
    return {key: Repeated(own, rows.counts) for key, own in values.items()}


def _summary(records: Mapping[str, Any]) -> Summary:
    return Summary(
        done=len(records["status"]),
        no_ecg=records["status"].count("no_ecg"),
        warnings={
            k: text for k, text in zip(records["record"], records["warnings"], strict=True) if text
        },
        beats=int(np.sum(records["beats"])),
        hours=float(np.nansum(records["duration_s"])) / 3600,
    )
