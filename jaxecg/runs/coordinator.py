"""One run from start to end. The coordinator alone changes what readers see."""

import importlib.util
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from jaxecg.errors import JaxEcgError
from jaxecg.io.discover import PathLike, discover
from jaxecg.io.source import as_text
from jaxecg.runs import workers
from jaxecg.runs.folder import OutputFolder, Share
from jaxecg.runs.job import Job
from jaxecg.runs.plan import cost, cut_into_units, make_plan
from jaxecg.runs.progress import showing_progress
from jaxecg.runs.staging import Unit
from jaxecg.runs.summary import Summary, add_to

#: Less work than this is done before other processes would have started.
_SMALL_BYTES = 32 << 20


class Resources(NamedTuple):
    workers: int | None
    client: Any
    share: Share


def coordinate(
    job: Job,
    inputs: Sequence[PathLike],
    out: Path,
    resources: Resources,
    overwrite: bool,
    progress: bool,
) -> Summary:
    start = time.perf_counter()
    job.settings()
    if out.exists() and not out.is_dir():
        raise JaxEcgError(f"{out}: this is a file; name a folder with -o")
    if any(Path(given).resolve() == out.resolve() for given in inputs):
        raise JaxEcgError(f"{out}: the output folder is also an input; choose another with -o")
    sources = discover(inputs, job.hints, skip=out.resolve())
    if not sources:
        named = as_text(", ".join(map(str, inputs)))
        raise JaxEcgError(f"{named}: no recordings found; see docs/formats.md for what is read")
    folder = OutputFolder(out.absolute(), job, resources.share)
    with folder.claimed(overwrite):
        pending, finished, conflicts = make_plan(sources, folder, resources.share)
        summary = Summary(skipped=finished, failed=conflicts)
        total, spent, records = sum(map(cost, pending.sources)), 0, 0
        with (
            showing_progress(len(pending.sources), progress) as update,
            closing(_execute(job, folder.staging, pending, resources)) as results,  # type: ignore[type-var]
        ):
            for unit, parts in results:
                for staged in parts:
                    folder.publish(staged)
                    add_to(summary, staged.summary)
                spent, records = spent + sum(map(cost, unit.sources)), records + len(unit.sources)
                update(records, spent / total, summary.hours)
        summary.seconds = time.perf_counter() - start
        if summary.done:
            folder.note_timing(summary.hours, summary.seconds)
    return summary


def _execute(
    job: Job, staging: Path, pending: Unit, resources: Resources
) -> Iterator[workers.Done]:
    if resources.client is not None:
        threads = max(sum(resources.client.nthreads().values()), 1)
        return workers.on_cluster(job, staging, cut_into_units(pending, threads), resources.client)
    count = resources.workers or _default_workers(job, pending)
    units = cut_into_units(pending, count)
    if count == 1 or len(units) < 2:
        return workers.in_this_process(job, staging, units)
    return workers.in_processes(job, staging, units, min(count, len(units)))


def _default_workers(job: Job, pending: Unit) -> int:
    """One process drives all accelerators, since each would claim most of their memory."""
    device = job.options.device or os.environ.get("JAX_PLATFORMS")
    plugin = any(map(importlib.util.find_spec, ("jax_plugins", "libtpu")))
    accelerated = job.kind == "results" and (device != "cpu" if device else plugin)
    if accelerated or sum(map(cost, pending.sources)) < _SMALL_BYTES:
        return 1
    from loky import cpu_count

    return int(cpu_count())
