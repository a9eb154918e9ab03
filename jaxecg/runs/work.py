"""A worker's share of `run`: it opens the records, applies the stages, and writes the tables."""

from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxecg.engine.execution import assemble, execute
from jaxecg.engine.member import reading
from jaxecg.engine.opening import Opener
from jaxecg.engine.signals import Signal, Undecided
from jaxecg.engine.tiling import Trace
from jaxecg.errors import JaxEcgError, NoEcgChannelError
from jaxecg.io.fetching import fetched
from jaxecg.io.record import BETWEEN_WARNINGS
from jaxecg.io.source import OpenFiles
from jaxecg.runs.job import Job
from jaxecg.runs.signals import shard_of_leads, shard_of_records
from jaxecg.runs.staging import PartWriter, Staged, Unit, writing_to
from jaxecg.runs.summary import Summary
from jaxecg.runs.tables import RECORDS
from jaxecg.stages.detect.lead_choice import choose_by_signal, opened

#: Stands for a file without an ECG channel.
_NO_SIGNAL = Signal(Trace(np.empty(0), length=0, leads=1, per_slot=64), np.nan, [np.nan])


def run_unit(job: Job, folder: Path, unit: Unit) -> Staged:
    writer = PartWriter(job, folder, unit)
    with closing(OpenFiles()) as files, writing_to(folder.parent.parent):
        signals = _open(writer, files)
        summary = _analyse(writer, signals)
        writer.errors |= {k: own.stored.error for k, own in signals.items() if own.stored.error}
        return writer.finish(summary)


def _open(writer: PartWriter, files: OpenFiles) -> dict[int, Signal]:
    job, sources = writer.job, writer.unit.sources
    signals: dict[int, Signal] = {}
    undecided: dict[int, Undecided] = {}

    def keep(number: int, opening: Callable[..., Any], *arguments: Any) -> None:
        try:
            found = opening(*arguments)
            (undecided if isinstance(found, Undecided) else signals)[number] = found
        except NoEcgChannelError as error:
            signals[number] = _NO_SIGNAL._replace(no_channel=str(error))
        except JaxEcgError as error:
            writer.fail(number, error)

    opener = Opener(job.hints, job.lead, job.time_scale, files)
    with reading(), fetched(sources, files.storage):
        for number, source in enumerate(sources):
            keep(number, opener.open, source)
    choices = choose_by_signal(list(undecided.values()), job.lead, job.time_scale, job.options)
    for (number, record), choice in zip(undecided.items(), choices, strict=True):
        keep(number, opened, record, choice, job.time_scale)
    return dict(sorted(signals.items()))


def _analyse(writer: PartWriter, signals: Mapping[int, Signal]) -> Summary:
    """Damage shows only as the samples are read. Then the stages begin again without the record."""
    stages, options = writer.job.stages, writer.job.options
    while numbers := [k for k, signal in signals.items() if not signal.stored.error]:
        sound, sources = [signals[k] for k in numbers], writer.unit.only(numbers).sources
        store = partial(shard_of_leads, writer, sources, sound)
        work = execute(stages, sound, options, store=store, stops_at_damage=True)
        with reading():
            warnings = [BETWEEN_WARNINGS.join(own.stored.all_warnings()) for own in sound]
        if any(signal.stored.error for signal in sound):
            continue
        tables, ids = {}, [source.id for source in sources]
        for table in writer.tables:
            tables[table.name] = rows = assemble(table, stages, work, ids)
            if isinstance(rows, list):
                tables[table.name] = shard_of_records(writer, sources, table.name, rows)
        choices = [signal.stored.ground for signal in sound]
        tables[RECORDS.name] |= {"lead_choice": choices, "warnings": warnings}
        writer.keep_tables(tables, numbers)
        return _summary(tables[RECORDS.name])
    return Summary()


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
