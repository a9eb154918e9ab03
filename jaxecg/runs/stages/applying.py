"""Applying a job's stages to open records."""

import importlib
from collections.abc import Callable, Sequence
from pathlib import Path

from jaxecg.engine.stream import Stream
from jaxecg.runs.job import Job
from jaxecg.runs.stages import Stage, stages_of
from jaxecg.runs.stages.interface import OpenRecord, Output, Rows, Work
from jaxecg.tables import check_names


def apply_stages(
    job: Job, records: Sequence[OpenRecord], new_file: Callable[[], Path] = Path
) -> list[Output] | None:
    """None as soon as a record turns out to be damaged."""
    stages, traces = stages_of(job), [record.signal.trace for record in records]
    outputs: dict[str, Output] = {}
    keep = sum(stage.takes_samples for stage in stages) > 1
    with Stream(traces, job.options, keep) as stream:
        work = Work(records, stream, job, new_file)
        for stage in stages:
            module = importlib.import_module(f"jaxecg.runs.stages.{stage.name}")
            needed = (outputs[name].findings for name in stage.needs)
            outputs[stage.name] = module.apply(work, *needed)
            if any(record.leads.error for record in records):
                return None
            _check(stage, outputs[stage.name])
    return list(outputs.values())


def _check(stage: Stage, output: Output) -> None:
    check_names(f"the tables of {stage.name}", stage.gives, output.tables)
    for name, rows in output.tables.items():
        if isinstance(rows, Rows):
            what = f"the columns that {stage.name} gives to {name}"
            check_names(what, stage.gives[name], rows.columns)
