"""Writing a part where no reader sees it yet."""

import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xxhash
from jaxtyping import Int

from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.record import Recording
from jaxecg.io.results.coded import Coded
from jaxecg.io.shards.writer import Entry, writing_shard
from jaxecg.io.source import as_text
from jaxecg.io.sources import Sources, common_of
from jaxecg.runs.job import Job
from jaxecg.runs.summary import Summary
from jaxecg.runs.tables import RECORDS, tables_in

ROWS_KEPT = "Its earlier rows are kept, and may be out of date"
#: Opening a record counts as much as a few thousand samples.
OPENING_BYTES = 4096

Numbers = Sequence[int] | Int[np.ndarray, " chosen"]


class Unit(NamedTuple):
    """Records that are worked on together, and the position of each among the inputs."""

    sources: Sources
    positions: Int[np.ndarray, " records"]

    @property
    def cost(self) -> int:
        """The size of the unit's records, in bytes."""
        return int(self.sources.each("size").sum()) + OPENING_BYTES * len(self.sources)

    def only(self, numbers: Numbers) -> "Unit":
        return Unit(self.sources.only(numbers), self.positions[np.asarray(numbers, int)])

    def cut_into(self, pieces: int) -> list["Unit"]:
        count = len(self.sources)
        bounds = sorted({count * piece // pieces for piece in range(pieces + 1)})
        return [self.only(range(*span)) for span in pairwise(bounds)]


class Staged(NamedTuple):
    """What comes back from a worker: only paths and counts."""

    #: From the staged file to its place below the output folder, in the order of publication.
    files: list[tuple[str, str]]
    summary: Summary
    #: The ids of the records in them that take the place of earlier rows.
    replacing: list[str]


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
    """Flushes a file, so that a power cut cannot leave it empty under a finished name."""
    with Path(path).open("r+b") as file:
        os.fsync(file.fileno())


class PartWriter:
    """The files of one unit: a part for its finished records, and one for those that failed.

    Failed records are tried again by every run, which must not rewrite the finished ones.
    """

    def __init__(self, job: Job, folder: Path, unit: Unit) -> None:
        self.job, self._folder, self.unit = job, folder, unit
        self.errors: dict[int, JaxEcgError] = {}
        self._files: list[tuple[str, str]] = []
        self.settings = job.settings()
        self.tables = tables_in(self.settings) if job.stages else []

    def new_file(self) -> Path:
        return self._folder / uuid.uuid4().hex

    def fail(self, number: int, error: JaxEcgError) -> None:
        """Notes a record's failure.

        A copy is kept, since the traceback holds all that was read of the record.
        """
        self.errors[number] = type(error)(str(error))

    def keep_shard(self, path: Path, numbers: Sequence[int]) -> None:
        """Keeps the shard that `pack` made of these records of the unit."""
        self._keep(
            path, f"{self._part_name(self.unit.only(numbers), numbers[0] in self.errors)}.h5"
        )

    def keep_tables(self, tables: Mapping[str, Any], numbers: Numbers) -> None:
        """Keeps the tables of these records of the unit, as columns or as the path of a shard."""
        from jaxecg.io.results.parquet import write_table

        sources, _ = unit = self.unit.only(numbers)
        provenance = {
            "source": sources.text("origin"),
            "shard": Coded.of([common_of(block).shard for block in sources.blocks]).repeat(
                sources.counts
            ),
            "fingerprint": sources.text("fingerprint"),
        }
        tables = {**tables, RECORDS.name: tables[RECORDS.name] | provenance}
        part = self._part_name(unit, numbers[0] in self.errors)
        for table in self.tables:
            if not table.is_shards:
                write_table(path := self.new_file(), table, tables[table.name], self.settings)
                self._keep(path, table.file(part))
            elif table.name in tables:
                self._keep(tables[table.name], table.file(part))

    @staticmethod
    def _part_name(unit: Unit, has_failed: bool) -> str:
        content = b"\n".join(unit.sources.text(name).tobytes() for name in ("id", "fingerprint"))
        digest = xxhash.xxh3_64_hexdigest(content, seed=has_failed)
        return f"jaxecg-{unit.positions[0]:09d}-{digest[:12]}"

    def _keep(self, path: Path, place: str) -> None:
        self._files.append((str(path), place))

    def _failed_tables(self, ids: Sequence[str], messages: Sequence[str]) -> dict[str, Any]:
        """The tables of failed records: a row of nulls in `records`, and nothing else."""
        declared = [table for table in self.tables if not table.is_shards]
        tables = {table.name: dict.fromkeys(table.columns, ()) for table in declared}
        nulls = {
            k: "" if column.type == "text" else np.nan for k, column in declared[-1].columns.items()
        }
        row = nulls | {"status": "error", "beats": 0}
        records = {name: [value] * len(ids) for name, value in row.items()}
        return {**tables, RECORDS.name: {**records, "record": ids, "message": messages}}

    def finish(self, summary: Summary) -> Staged:
        every = self.unit.sources
        unread = {k for k, error in self.errors.items() if isinstance(error, UnavailableError)}
        kept = {k for k in unread if every[k].was_done}
        numbers = sorted(self.errors.keys() - kept)
        messages = [str(self.errors[number]) for number in numbers]
        sources = self.unit.only(numbers).sources
        if numbers and self.job.kind == "shards":
            entries = [
                Entry(s, Recording([]), why) for s, why in zip(sources, messages, strict=True)
            ]
            with writing_shard(path := self.new_file(), entries):
                pass
            self.keep_shard(path, numbers)
        elif numbers:
            self.keep_tables(self._failed_tables([s.id for s in sources], messages), numbers)
        summary.failed = {
            every[k].id: f"{self.errors[k]}. {ROWS_KEPT}" if k in kept else str(self.errors[k])
            for k in sorted(self.errors)
        }
        replacing = [k for k in np.flatnonzero(every.each("was_done")).tolist() if k not in kept]
        # One after the other, so that the files share the disk's first and slowest commit.
        for path_of_file, _ in self._files:
            make_durable(path_of_file)
        return Staged(self._files, summary, [source.id for source in every.only(replacing)])


def write_failure(job: Job, folder: Path, unit: Unit, cause: str) -> Staged:
    """Writes the failure of records whose worker did not come back."""
    writer = PartWriter(job, folder, unit)
    writer.errors = {
        k: UnavailableError(f"{as_text(source.path)}: {cause}")
        for k, source in enumerate(unit.sources)
    }
    with writing_to(folder.parent.parent):
        return writer.finish(Summary())
