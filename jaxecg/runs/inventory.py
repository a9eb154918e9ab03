"""Which records an output folder holds, and taking some of them out."""

import json
import logging
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.parts import PART_NAME, WORK_FOLDER
from jaxecg.io.record import Recording
from jaxecg.io.shards.reader import own_shard
from jaxecg.io.shards.writer import Entry, copy_samples, writing_shard
from jaxecg.io.source import Source
from jaxecg.runs.staging import make_durable
from jaxecg.runs.tables import RECORDS, tables_in
from jaxecg.stages import STAGES, own, tables_of

#: Names the records that are being taken out of a part, whose files change one by one.
_INTENT = "taking-out.json"


class StoredRecord(NamedTuple):
    id: str
    origin: str
    #: The one that it was read from, if the folder holds results.
    shard: str
    fingerprint: str
    failed: bool
    part: str
    #: The hashes of what the user's tables said about it.
    given: str = ""


class Inventory:
    """The parts and records in an output folder.

    To be used only in the run's turn. Each new file is written in `staging` first.
    """

    def __init__(self, folder: Path, settings: Mapping[str, Any], staging: Path) -> None:
        self._folder, self._settings, self._scratch = folder, settings, staging / "rewritten"
        self._holds_shards = settings["kind"] == "shards"
        #: The files of a part, below the folder. The part is finished when the last exists.
        tables = tables_of(STAGES, more=own.tables_in(settings))
        self._patterns = ["{}.h5"] if self._holds_shards else [x.file("{}") for x in tables]
        self._intent = folder / WORK_FOLDER / _INTENT
        self._hashes = [f"{key}_hash" for key in ("beats", "events") if settings.get(key)]

    def _ours(self, pattern: str) -> list[Path]:
        paths = self._folder.glob(pattern.format("jaxecg-*"))
        return sorted(path for path in paths if PART_NAME.fullmatch(path.stem))

    def _files(self, part: str) -> list[Path]:
        paths = (self._folder / pattern.format(part) for pattern in self._patterns)
        return [path for path in paths if path.exists()]

    def parts(self) -> list[str]:
        return [path.stem for path in self._ours(self._patterns[-1])]

    def records(self, part: str) -> list[StoredRecord]:
        path = self._folder / self._patterns[-1].format(part)
        if self._holds_shards:
            return [StoredRecord(*row, part) for row in _shard_rows(path)]
        return _result_rows(path, part, self._hashes)

    def check(self, part: str) -> None:
        """Raises if a file of the part is missing or cut short."""
        if self._holds_shards:
            return own_shard(self._folder / f"{part}.h5").close()
        from jaxecg.runs.results import check_part

        return check_part(self._folder, part, self._settings, with_signals=True)

    def remove_unfinished(self) -> None:
        finished = set(self.parts())
        for pattern in self._patterns[:-1]:
            for path in self._ours(pattern):
                if path.stem not in finished:
                    path.unlink()

    def remove(self, part: str) -> None:
        for path in reversed(self._files(part)):
            path.unlink()

    def set_aside(self, part: str, damage: JaxEcgError) -> None:
        """Moves a damaged part out of the tables.

        What is left of it may be the only copy of something.
        """
        aside = self._folder / WORK_FOLDER / f"damaged-{uuid.uuid4().hex[:8]}"
        aside.mkdir()
        for path in reversed(self._files(part)):
            path.rename(aside / f"{path.parent.name}-{path.name}.damaged")
        logging.getLogger("jaxecg").warning(
            "%s. Those of its records that are among the inputs are done again. What is left of "
            "its part is now in %s.",
            str(damage).rpartition("; ")[0],
            aside,
        )

    def take_out(self, rows: Iterable[StoredRecord]) -> None:
        """Rewrites the parts of these rows without them."""
        for part, records in _by_part(rows).items():
            self.finish_taking_out()
            if not (self._folder / self._patterns[-1].format(part)).exists():
                continue
            if all(row.id in records for row in self.records(part)):
                self.remove(part)
            elif self._holds_shards:
                self._rewrite_without(part, records)
            else:
                self._scratch.write_text(json.dumps([part, sorted(records)]))
                self._put(self._intent)
                self._rewrite_without(part, records)
                self._intent.unlink()

    def finish_taking_out(self) -> None:
        """Finishes a removal that a killed run began. Until then the part's tables disagree."""
        if self._intent.exists():
            part, records = json.loads(self._intent.read_bytes())
            try:
                self._rewrite_without(part, set(records))
            except UnavailableError:
                raise
            except JaxEcgError as damage:
                self.set_aside(part, damage)
            self._intent.unlink()

    def _rewrite_without(self, part: str, records: Collection[str]) -> None:
        for path in self._files(part):
            if path.suffix == ".h5":
                _copy_shard_without(path, self._scratch, records)
            else:
                from jaxecg.io.results.parquet import copy_without

                copy_without(path, self._scratch, records)
            self._put(path)

    def note_places(self, rows: Iterable[StoredRecord], sources: Mapping[str, Source]) -> None:
        """Write into the results where the inputs of these records are today."""
        for part, records in _by_part(rows).items():
            from jaxecg.io.results.parquet import copy_with_text

            places = {
                "source": {record: sources[record].origin for record in records},
                "shard": {record: sources[record].shard for record in records},
            }
            copy_with_text(path := self._folder / RECORDS.file(part), self._scratch, places)
            self._put(path)

    def note_detected(self) -> None:
        """Give `records` the columns of `--beats`, as they are for a record that is not named."""
        from jaxecg.io.results.parquet import copy_with_columns

        order = list(tables_in(self._settings)[-1].columns)
        for part in self.parts():
            path = self._folder / RECORDS.file(part)
            origin = ["" if row.failed else "detector" for row in _result_rows(path, part, [])]
            added = {"beats_from": origin, "beats_hash": [""] * len(origin)}
            copy_with_columns(path, self._scratch, added, order)
            self._put(path)

    def _put(self, path: Path) -> None:
        make_durable(self._scratch)
        self._scratch.replace(path)


def _by_part(rows: Iterable[StoredRecord]) -> dict[str, set[str]]:
    by_part = defaultdict(set)
    for row in rows:
        by_part[row.part].add(row.id)
    return by_part


def _result_rows(path: Path, part: str, hashes: list[str]) -> list[StoredRecord]:
    from jaxecg.io.results.parquet import read_part

    names = ["record", "source", "shard", "fingerprint", "status", *hashes]
    rows = zip(*read_part(path, names).to_pydict().values(), strict=True)
    return [
        StoredRecord._make((*row[:4], row[4] == "error", part, " ".join(row[5:]))) for row in rows
    ]


def _shard_rows(path: Path) -> list[tuple[str, str, str, str, bool]]:
    with closing(own_shard(path)) as shard:
        rows = shard.records
    return [(r["id"], r["source"], "", r["fingerprint"], bool(r["error"])) for r in rows]


def _copy_shard_without(path: Path, target: Path, records: Collection[str]) -> None:
    with closing(own_shard(path)) as shard:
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
