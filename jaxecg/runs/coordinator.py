"""One run from start to end. The coordinator alone changes what readers see."""

import pickle
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from jaxecg.engine.cores import granted_cores
from jaxecg.engine.notice import noticing
from jaxecg.engine.timings import Timings
from jaxecg.errors import JaxEcgError
from jaxecg.io.discover import survey_some
from jaxecg.io.storage.access import forgetting_archives
from jaxecg.io.storage.addresses import PathLike, as_address
from jaxecg.runs import cluster, hardware, workers
from jaxecg.runs.folder import OutputFolder, Share
from jaxecg.runs.given import unknown_ids, with_given_tables
from jaxecg.runs.job import Job
from jaxecg.runs.plan import cut_into_units, make_plan
from jaxecg.runs.progress import showing_progress
from jaxecg.runs.staging import Unit
from jaxecg.runs.summary import Summary, add_to
from jaxecg.runs.trial import with_tried_stages

#: Less work than this is done before other processes would have started.
_SMALL_BYTES = 32 << 20


class Resources(NamedTuple):
    workers: int | None
    client: Any
    share: Share


@forgetting_archives()
def coordinate(
    job: Job,
    inputs: Sequence[PathLike],
    out: Path,
    resources: Resources,
    overwrite: bool,
    progress: bool,
    prune: bool,
) -> Summary:
    start = time.perf_counter()
    if out.exists() and not out.is_dir():
        raise JaxEcgError(f"{out}: this is a file; name a folder with -o")
    if any(Path(as_address(given)).resolve() == out.resolve() for given in inputs):
        raise JaxEcgError(f"{out}: the output folder is also an input; choose another with -o")
    discovery = survey_some(inputs, job.hints, skip=out.resolve())
    job, discovery = with_given_tables(job, discovery)
    job = with_tried_stages(job, discovery.sources, out)
    folder = OutputFolder(out.absolute(), job, resources.share)
    with folder.claimed(overwrite):
        pending, summary, outdated = make_plan(discovery, folder, resources.share, prune)
        summary.failed = unknown_ids(job) | summary.failed
        total, spent, records = pending.cost, 0, 0
        timings = Timings()
        with (
            noticing(progress),
            showing_progress(len(pending.sources), progress) as update,
            closing(_execute(job, folder.staging, pending, resources)) as results,  # type: ignore[type-var]
        ):
            for unit, parts, unit_timings in results:
                timings.add(unit_timings)
                for staged in parts:
                    leaving = [
                        (record_id, row)
                        for record_id in staged.replacing
                        for row in outdated[record_id]
                    ]
                    folder.publish(staged, (row for _, row in leaving))
                    summary.removed += sum(row.id != record_id for record_id, row in leaving)
                    add_to(summary, staged.summary)
                spent, records = spent + unit.cost, records + len(unit.sources)
                update(records, spent / total, summary.hours)
        summary.seconds, summary.timings = time.perf_counter() - start, timings.described()
        if summary.done:
            folder.note_timing(summary)
    return summary


def _execute(
    job: Job, staging: Path, pending: Unit, resources: Resources
) -> Iterator[workers.Done]:
    only_beats = [stage.name for stage in job.stages] == ["detect"]
    if (client := resources.client) is not None:
        units = cut_into_units(pending, cluster.threads_of(client), only_beats)
        return cluster.on_cluster(job, staging, units, client)
    count = resources.workers or (1 if pending.cost < _SMALL_BYTES else None)
    device = job.options.device if job.kind == "results" else "cpu"
    accelerators = hardware.find_accelerators(device) if count != 1 else None
    count = count or min(
        cores := granted_cores(), accelerators.most_workers if accelerators else cores
    )
    units = cut_into_units(pending, count, only_beats)
    count = min(count, len(units))
    # A process that has started only the CPU can never start more, so ours must not be that one.
    apart = job.options.device == "cpu" and hardware.jax_would_look_for_accelerators()
    if count == 0 or (count == 1 and not apart):
        return workers.in_this_process(job, staging, units)
    # The pool would hide why a user's stage cannot be sent.
    pickle.dumps(job.only_for(units[0].sources).stages)
    return workers.in_processes(job, staging, units, count, accelerators)
