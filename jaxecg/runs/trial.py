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
    """A fingerprint depends on the excerpt's shape, so a resumed run takes the earlier one."""
    ours = [stage for stage in job.stages if not isinstance(stage, OwnStage)]
    if not (own := [stage for stage in job.stages if isinstance(stage, OwnStage)]):
        return job
    old = read_settings(out) or {}
    with suppress(JaxEcgError, KeyError):
        again = [stage.tried_on([old["stages"][stage.name]["tried_on"]]) for stage in own]
        if not differences(old, (resumed := replace(job, stages=(*ours, *again))).settings()):
            return resumed
    return replace(job, stages=(*ours, *tried(own, lambda: _layouts(job, sources))))


def _layouts(job: Job, sources: Sequence[Source]) -> Iterator[tuple[float, int]]:
    from jaxecg.stages.detect.lead_choice import open_chosen

    step, opened = max(len(sources) // _RECORDS, 1), 0
    for source in (own for first in range(step) for own in sources[first::step]):
        # Whatever is wrong with a record is for the run to report.
        with closing(OpenFiles()) as files, suppress(Exception):
            signal = open_chosen(source, job.hints, job.lead, job.time_scale, files)
            opened += 1
            yield signal.fs, signal.trace.leads
        if opened == _RECORDS:
            return
