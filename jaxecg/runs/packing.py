"""A worker's share of `pack`."""

from contextlib import closing
from pathlib import Path

from jaxecg.errors import JaxEcgError
from jaxecg.io.fetching import fetched
from jaxecg.io.fingerprints import with_content
from jaxecg.io.readers import open_source
from jaxecg.io.shards.writer import Entry, copy_samples, writing_shard
from jaxecg.io.source import OpenFiles
from jaxecg.runs.job import Job
from jaxecg.runs.staging import PartWriter, Staged, Unit, writing_to
from jaxecg.runs.summary import Summary


def pack_unit(job: Job, folder: Path, unit: Unit) -> Staged:
    part = PartWriter(job, folder, unit)
    entries: dict[int, Entry] = {}
    with closing(OpenFiles()) as files, writing_to(folder.parent.parent):
        with fetched(unit.sources, files.storage):
            for number, source in enumerate(unit.sources):
                try:
                    entries[number] = Entry(source, open_source(source, job.hints, files))
                except JaxEcgError as error:
                    part.fail(number, error)
        with writing_shard(path := part.new_file(), list(entries.values())) as writer:
            for place, (number, entry) in enumerate(entries.items()):
                try:
                    digest = copy_samples(
                        writer, place, entry.recording, entry.source.path, job.identifiers
                    )
                    writer.fingerprints[place] = with_content(entry.source.fingerprint, digest)
                except JaxEcgError as error:
                    part.fail(number, error)
                    writer.left_out.add(place)
        packed = [number for number in entries if number not in part.errors]
        if packed:
            part.keep_shard(path, packed)
        seconds = sum(c.length / c.fs for k in packed for c in entries[k].recording.channels[:1])
        ids = [entry.source.id for entry in entries.values()]
        warnings = {ids[place]: text for place, text in writer.warnings.items()}
        return part.finish(Summary(done=len(packed), hours=seconds / 3600, warnings=warnings))
