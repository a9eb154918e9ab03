"""Writing a part where no reader sees it yet."""

import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xxhash

from jaxecg.errors import JaxEcgError
from jaxecg.io.record import Recording
from jaxecg.io.shards.writer import Entry, writing_shard
from jaxecg.io.source import Source, as_text
from jaxecg.runs.job import Job
from jaxecg.runs.summary import Summary


class Unit(NamedTuple):
    """Records that are worked on together, and the position of each among the inputs."""

    sources: Sequence[Source]
    positions: Sequence[int]

    def only(self, numbers: Sequence[int]) -> "Unit":
        return Unit([self.sources[k] for k in numbers], [self.positions[k] for k in numbers])


class Staged(NamedTuple):
    """What comes back from a worker: only paths and counts."""

    #: From the staged file to its place below the output folder, in the order of publication.
    files: list[tuple[str, str]]
    summary: Summary


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise JaxEcgError(
            f"{folder}: cannot write here ({error.strerror or error}); make room or fix the "
            "permissions, and repeat the command: finished work is kept"
        ) from error


def make_durable(path: Path | str) -> None:
    """So that a power cut cannot leave an empty file under a finished name."""
    with Path(path).open("r+b") as file:
        os.fsync(file.fileno())


class Stage:
    """The files of one unit: a part for its finished records, and one for those that failed.

    Failed records are tried again by every run, which must not rewrite the finished ones.
    """

    def __init__(self, job: Job, folder: Path, unit: Unit) -> None:
        self.job, self._folder, self.unit = job, folder, unit
        self.errors: dict[int, str] = {}
        self._files: list[tuple[str, str]] = []

    def new_file(self) -> Path:
        return self._folder / uuid.uuid4().hex

    def keep(self, path: Path, table: str, numbers: Sequence[int]) -> None:
        """`path` is the file of `table` for these records of the unit."""
        sources, positions = self.unit.only(numbers)
        content = repr([(source.id, source.fingerprint) for source in sources])
        digest = xxhash.xxh3_64_hexdigest(f"{content}{numbers[0] in self.errors}".encode())
        suffix = "h5" if table in ("", "denoised") else "parquet"
        make_durable(path)
        name = f"jaxecg-{positions[0]:09d}-{digest[:12]}.{suffix}"
        self._files.append((str(path), str(Path(table, name))))

    def keep_tables(self, tables: Mapping[str, Mapping[str, Any]], numbers: Sequence[int]) -> None:
        from jaxecg.io.results.parquet import write_table

        sources, settings = self.unit.only(numbers).sources, self.job.settings()
        identity = {
            "record": [source.id for source in sources],
            "source": [source.origin for source in sources],
            "shard": [as_text(s.path) if s.format == "shard" else "" for s in sources],
            "fingerprint": [source.fingerprint for source in sources],
        }
        for table, names in self.job.tables().items():
            given = {**tables.get(table, {}), **(identity if table == "records" else {})}
            absent = np.full(len(sources) if table == "records" else 0, np.nan)
            write_table(path := self.new_file(), {n: given.get(n, absent) for n in names}, settings)
            self.keep(path, table, numbers)

    def finish(self, summary: Summary) -> Staged:
        numbers = sorted(self.errors)
        messages = [self.errors[number] for number in numbers]
        sources = self.unit.only(numbers).sources
        if numbers and self.job.kind == "shards":
            entries = [
                Entry(s, Recording([]), why) for s, why in zip(sources, messages, strict=True)
            ]
            with writing_shard(path := self.new_file(), entries):
                pass
            self.keep(path, "", numbers)
        elif numbers:
            same = {"status": "error", "lead": "", "beats": 0}
            rows = {name: [value] * len(numbers) for name, value in same.items()}
            self.keep_tables({"records": rows | {"message": messages}}, numbers)
        summary.failed = {source.id: why for source, why in zip(sources, messages, strict=True)}
        return Staged(self._files, summary)


def stage_failure(job: Job, folder: Path, unit: Unit, cause: str) -> Staged:
    """For records whose worker did not come back."""
    stage = Stage(job, folder, unit)
    stage.errors = {k: f"{as_text(source.path)}: {cause}" for k, source in enumerate(unit.sources)}
    with writing_to(folder.parent.parent):
        return stage.finish(Summary())
