"""Reading the user's beats and events, before a run begins."""

import os

from jaxecg.io.contents import PassedOver
from jaxecg.io.discover import Discovery
from jaxecg.io.sources import Sources, common_of
from jaxecg.io.storage.addresses import as_address
from jaxecg.runs.job import Job


def with_given_tables(job: Job, discovery: Discovery) -> tuple[Job, Discovery]:
    """The job with the user's tables read, and the inputs without those files.

    Such a table may lie among the inputs, and is no recording.
    """
    if not job.table_stages:
        return job, discovery
    given = (stage.given for stage in job.table_stages)
    paths = {as_address(stage) for stage in given if isinstance(stage, str | os.PathLike)}
    blocks = [block for block in discovery.sources.blocks if common_of(block).path not in paths]
    tables = [
        PassedOver(path, "given table", "it is the table of --beats or --events")
        for path in sorted(paths & {common_of(block).path for block in discovery.sources.blocks})
    ]
    discovery = discovery._replace(
        sources=Sources(blocks), passed_over=[*discovery.passed_over, *tables]
    )
    origins = {source.id: source.origin for source in discovery.sources}
    return job.with_tables(lambda stage: stage.read_for(origins)), discovery


def unknown_ids(job: Job) -> dict[str, str]:
    """A message for each id in those tables that no input has."""
    unknown: dict[str, list[str]] = {}
    for stage in job.table_stages:
        for name, message in stage.given.unknown.items():
            unknown.setdefault(name, []).append(message)
    return {name: ". ".join(messages) for name, messages in unknown.items()}
