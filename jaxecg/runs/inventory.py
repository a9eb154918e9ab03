"""Which records an output folder holds, and taking some of them out."""

from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from jaxecg.errors import JaxEcgError
from jaxecg.io.parts import PART_NAME
from jaxecg.io.record import Recording
from jaxecg.io.shards.reader import Shard
from jaxecg.io.shards.writer import Entry, copy_samples, writing_shard
from jaxecg.io.source import Source
from jaxecg.runs.staging import make_durable
from jaxecg.tables import TABLES

#: The files of a part, as patterns below the folder. The part is finished when the last exists.
_FILES = {"shards": ["{}.h5"], "results": [table.file("{}") for table in TABLES.values()]}


class StoredRecord(NamedTuple):
    id: str
    origin: str
    fingerprint: str
    failed: bool
    part: str


class Inventory:
    def __init__(self, folder: Path, kind: str) -> None:
        self._folder, self._kind, self._patterns = folder, kind, _FILES[kind]

    def _ours(self, pattern: str) -> list[Path]:
        found = self._folder.glob(pattern.format("jaxecg-*"))
        return sorted(path for path in found if PART_NAME.fullmatch(path.stem))

    def parts(self) -> list[str]:
        return [path.stem for path in self._ours(self._patterns[-1])]

    def records(self) -> Iterator[StoredRecord]:
        for path in self._ours(self._patterns[-1]):
            rows = _shard_rows(path) if self._kind == "shards" else _result_rows(path)
            yield from (StoredRecord(*row, path.stem) for row in rows)

    def remove_unfinished(self) -> None:
        finished = set(self.parts())
        for pattern in self._patterns[:-1]:
            for path in self._ours(pattern):
                if path.stem not in finished:
                    path.unlink()

    def remove(self, part: str) -> None:
        for pattern in reversed(self._patterns):
            (self._folder / pattern.format(part)).unlink(missing_ok=True)

    def take_out(self, part: str, records: Collection[str], scratch: Path) -> None:
        """Rewrite a part without some records. If this is cut short, the next run repeats it."""
        for pattern in self._patterns:
            path = self._folder / pattern.format(part)
            if not path.exists():
                continue
            if path.suffix == ".h5":
                _copy_shard_without(path, scratch, records)
            else:
                from jaxecg.io.results.parquet import copy_without

                copy_without(path, scratch, records)
            make_durable(scratch)
            scratch.replace(path)


def _result_rows(path: Path) -> list[tuple[str, str, str, bool]]:
    from jaxecg.io.results.parquet import read_part

    columns = read_part(path, ["record", "source", "fingerprint", "status"]).to_pydict()
    return [(*row[:3], row[3] == "error") for row in zip(*columns.values(), strict=True)]


def _open_shard(path: Path) -> Shard:
    try:
        return Shard(str(path))
    except JaxEcgError as error:
        raise JaxEcgError(f"{path}: {error}") from error
    except Exception as error:
        raise JaxEcgError(
            f"{path}: this shard is corrupt; delete it and repeat the command"
        ) from error


def _shard_rows(path: Path) -> list[tuple[str, str, str, bool]]:
    with closing(_open_shard(path)) as shard:
        return [(r["id"], r["source"], r["fingerprint"], bool(r["error"])) for r in shard.records]


def _copy_shard_without(path: Path, target: Path, records: Collection[str]) -> None:
    with closing(_open_shard(path)) as shard:
        entries = [
            Entry(
                Source(
                    row["id"], str(path), "shard", row["fingerprint"], packed_from=row["source"]
                ),
                Recording([]) if row["error"] else shard.recording(number),
                row["error"],
            )
            for number, row in enumerate(shard.records)
            if row["id"] not in records
        ]
        with writing_shard(target, entries) as writer:
            for number, entry in enumerate(entries):
                copy_samples(writer, number, entry.recording, str(path))
