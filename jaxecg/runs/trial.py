"""Trying users' stages on some records, before a run begins."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from jaxecg.errors import JaxEcgError
from jaxecg.io.parts import read_settings
from jaxecg.io.source import OpenFiles, Source
from jaxecg.runs.job import Job, differences
from jaxecg.stages.own import OwnStage
from jaxecg.stages.own.choosing import tried

#: At most so many readable records are opened, spread over the inputs.
_RECORDS = 32


def with_tried_stages(job: Job, sources: Sequence[Source], out: Path) -> Job:
    """The job with its users' stages tried on a record.

    A fingerprint depends on the excerpt's shape, so a resumed run takes the earlier one.
    """
    ours = [stage for stage in job.stages if not isinstance(stage, OwnStage)]
    if not (user_stages := [stage for stage in job.stages if isinstance(stage, OwnStage)]):
        return job
    old = read_settings(out) or {}
    with suppress(JaxEcgError, KeyError):
        again = [stage.tried_on([old["stages"][stage.name]["tried_on"]]) for stage in user_stages]
        if not differences(old, (resumed := replace(job, stages=(*ours, *again))).settings()):
            return resumed
    return replace(job, stages=(*ours, *tried(user_stages, lambda: _layouts(job, sources))))


def _layouts(job: Job, sources: Sequence[Source]) -> Iterator[tuple[float, int]]:
    from jaxecg.stages.detect.lead_choice import open_chosen

    step, opened = max(len(sources) // _RECORDS, 1), 0
    for source in (source for first in range(step) for source in sources[first::step]):
        # Whatever is wrong with a record is for the run to report.
        with closing(OpenFiles()) as files, suppress(Exception):
            signal = open_chosen(source, job.hints, job.lead, job.time_scale, files)
            opened += 1
            yield signal.fs, signal.waveform.leads
        if opened == _RECORDS:
            return
