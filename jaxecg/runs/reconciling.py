"""What becomes of the records that an output folder holds, given the inputs as they are today.

Finished rows leave only if their file was read and now holds something else, and only when that is
ready. A file that is gone or locked tells nothing, so its rows stay unless the user prunes them.

- A change is told from a file's size and time, or in a zip file or a store from its size and
  checksum. In a shard it is told from a hash of the record's samples, rates, names, units, gains
  and metadata.
- If an array, a workbook, a zip file or a shard holds fewer records than before, the rows of the
  others are removed.
- An input that is unchanged, but locked or in Glacier, keeps its rows with a warning. If it has
  changed as well, or is a folder, a zip file or a shard that cannot be opened, it also counts as
  failed. An unchanged object is not fetched just to see whether it is in Glacier, so its warning
  may be missing.
- An input that has moved and has the same id keeps its rows, whose `source` and `shard` follow it.
- Two inputs that lead to one file, as `in` and `in/ward` do, give one record, with the id that the
  outer folder gives it.
- Pruning removes nothing while an unknown input is locked, since the records may have moved there.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from functools import cache, cached_property
from itertools import chain
from zipfile import BadZipFile

from jaxecg.io.contents import NoRecording, PassedOver
from jaxecg.io.discover import Discovery, same_id
from jaxecg.io.fingerprints import has_content, is_packed_from, of_files, stamped
from jaxecg.io.parts import SHARD_NAME
from jaxecg.io.source import Source, as_text
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.addresses import itself_and_above, split
from jaxecg.runs.inventory import StoredRecord
from jaxecg.runs.staging import ROWS_KEPT


class Reconciliation:
    """The fate of each stored record.

    It changes nothing, and decides alike for every share of a run.
    """

    def __init__(
        self,
        discovery: Discovery,
        stored: Callable[[], Iterable[StoredRecord]],
        kind: str,
        prune: bool,
        given_for: Callable[[str], str],
    ) -> None:
        self._given_for = given_for
        self._found, self._is_pack, self._prune = discovery, kind == "shards", prune
        self._storage, self._named = Storage(glancing=True), set(map(as_text, discovery.named))
        self._exists, self._next_heir = cache(self._look_for), cache(self._find_heir)
        self.sources = {source.id: source for source in discovery.sources}
        #: The ids whose rows are right, and those for which nothing is to be done either.
        self.finished: set[str] = set()
        self.left_alone: set[str] = set()
        self.failed: dict[str, str] = {}
        self.warnings: dict[str, str] = {}
        #: By the id of the record that is to take their place.
        self.outdated: dict[str, list[StoredRecord]] = defaultdict(list)
        #: Nothing is to take their place.
        self.dropped: list[StoredRecord] = []
        #: Finished, but with the wrong `source` or `shard`.
        self.moved: list[StoredRecord] = []
        #: Where each stored origin is today, and the origins that are known to have changed.
        self._now_at = {
            as_text(file): as_text(header) for file, header in discovery.claimed.items()
        }
        self._changed: set[str] = set()

        unsettled = self._without_the_finished(stored())
        if not prune and self._take_ids_of_outer_folders(unsettled):
            unsettled = self._without_the_finished(stored())
        self.dropped += [row for row in unsettled if row.failed and self._is_past(row)]
        rows = [row for row in unsettled if not row.failed]
        for row in rows:
            if source := self.sources.get(row.id):
                self._settle(row, source)
        strays = [row for row in rows if row.id not in self.sources and not self._is_placed(row)]
        self._keep_or_prune(strays)

    def is_pending(self, record: str) -> bool:
        return not (record in self.finished or record in self.left_alone)

    def _is_current(self, row: StoredRecord, source: Source) -> bool:
        if self._is_pack:
            return is_packed_from(row.fingerprint, source.fingerprint)
        return row.fingerprint == source.fingerprint and row.given == self._given_for(row.id)

    def _is_as_it_was(self, row: StoredRecord, source: Source) -> bool:
        is_in_place = row.origin == source.origin and (self._is_pack or row.shard == source.shard)
        return is_in_place and self._is_current(row, source)

    def _without_the_finished(self, stored: Iterable[StoredRecord]) -> list[StoredRecord]:
        """The stored records but the finished ones, which are too many to keep in memory."""
        self.finished, unsettled = set(), []
        for row in stored:
            source = self.sources.get(row.id)
            if source and not (row.failed or source.problem) and self._is_as_it_was(row, source):
                self.finished.add(source.id)
            else:
                unsettled.append(row)
        return unsettled

    def _take_ids_of_outer_folders(self, unsettled: Iterable[StoredRecord]) -> bool:
        """Gives sources the ids that they have in the folder already.

        After a run over `in`, one over `in/ward` gives its records the ids `ward/...` too.
        """

        def input_of(source: Source) -> str:
            return _first_in(self._named, source.origin) or source.origin

        prefixes = {}
        for row in unsettled:
            steps = [] if row.id in self.sources else row.id.split("/")
            for first in range(1, len(steps)):
                source = self.sources.get("/".join(steps[first:]))
                if source and source.origin == row.origin and not source.shard:
                    prefixes[input_of(source)] = "/".join([*steps[:first], ""])
        sources = {}
        for source in self.sources.values() if prefixes else ():
            prefix = "" if source.shard else prefixes.get(input_of(source), "")
            record = source.id if prefix + source.id in self.sources else prefix + source.id
            sources[record] = source._replace(id=record)
        self.sources = sources or self.sources
        return bool(sources)

    def _is_past(self, failure: StoredRecord) -> bool:
        """Whether a stored failure is to be dropped.

        Each run tries its own inputs again, so only the failures of other commands stay.
        """
        place = failure.shard or failure.origin
        return (
            self._prune
            or failure.id in self.sources
            or any(
                failure.origin in by_address for by_address in (self._by_origin, self._unreadable)
            )
            or bool(_first_in(self._named, place))
            or not self._exists(place)
        )

    def _settle(self, row: StoredRecord, source: Source) -> None:
        """Decides what becomes of a row, given the source that has its id."""
        if self._is_same_input(row, source):
            self._now_at[row.origin] = source.origin
            if source.problem:
                self._keep_unless_damaged(row, source)
            elif self._is_current(row, source):
                self.finished.add(row.id)
                self.moved += [] if self._is_pack else [row]
            else:
                self.outdated[source.id].append(row)
                fingerprints = {row.fingerprint, source.fingerprint}
                if len(fingerprints) > 1 and all(map(has_content, fingerprints)):
                    self._changed.add(source.origin)
        elif not source.problem and (self._prune or self._heirs(row)):
            self.outdated[source.id].append(row)
        else:
            self._fail(source, same_id(row.id, row.origin, source.origin))

    def _is_same_input(self, row: StoredRecord, source: Source) -> bool:
        """Whether the source is the row's input. One that has moved still is."""
        return (
            source.origin in (row.origin, self._now_at.get(row.origin))
            or os.path.realpath(row.origin) == os.path.realpath(source.origin)
            or not self._exists(row.origin)
        )

    def _keep_unless_damaged(self, row: StoredRecord, source: Source) -> None:
        """Keeps the row, unless its input is damaged.

        The source has a problem. It is the row's file, or holds that.
        """
        is_unchanged = _has_same_files(row, source) and row.given == self._given_for(row.id)
        is_own_file = source.origin in (row.origin, self._now_at.get(row.origin))
        if is_unchanged and source.is_unavailable:
            self.finished.add(row.id)
            self.left_alone.add(source.id)
            self.warnings[row.id] = f"{source.problem}. It is unchanged, so its rows are kept"
        elif is_unchanged:
            self._fail(source, source.problem or "")
        elif source.is_unavailable or not is_own_file:
            self._fail(source, f"{source.problem}. {ROWS_KEPT}")
        else:
            self.outdated[source.id].append(row)

    def _fail(self, source: Source, message: str) -> None:
        self.left_alone.add(source.id)
        self.failed[source.id] = message

    def _is_placed(self, row: StoredRecord) -> bool:
        """Decides on a row whose id no source has. False if the inputs say nothing about it."""
        places = (self._now_at.get(row.origin, row.origin), row.shard)
        heirs = self._heirs(row)
        if not heirs and (holder := _first_in(self._unreadable, *places)):
            self._keep_unless_damaged(row, self._unreadable[holder])
        elif heirs and not self._may_be_in_another_shard(row, heirs[0]):
            self._hand_over(row, heirs[0].origin)
        elif self._has_left_its_file(row):
            self.dropped.append(row)
        elif holder := _first_in(self._unreadable, row.shard):
            self._keep_unless_damaged(row, self._unreadable[holder])
        else:
            return False
        return True

    def _heirs(self, row: StoredRecord) -> list[Source]:
        """The records that the row's file holds today."""
        return self._by_origin.get(self._now_at.get(row.origin, row.origin), [])

    def _may_be_in_another_shard(self, row: StoredRecord, heir: Source) -> bool:
        """Whether the row's record may lie in a shard that is no input.

        An array's records can fill several shards, of which only some may be inputs.
        """
        is_unchanged = _has_same_files(row, heir) and heir.origin not in self._changed
        (array, _, number), (heirs_array, _, _) = row.id.rpartition("/"), heir.id.rpartition("/")
        is_of_same_array = number.isdecimal() and array == heirs_array
        return bool(heir.shard) and is_unchanged and is_of_same_array

    def _hand_over(self, row: StoredRecord, origin: str) -> None:
        if (heir := self._next_heir(origin)) in self.finished:
            self.dropped.append(row)
        elif heir:
            self.outdated[heir].append(row)

    def _find_heir(self, origin: str) -> str | None:
        """The file's first record that is pending, or else its first that is finished."""
        ids = [source.id for source in self._by_origin[origin]]
        return next(
            chain(filter(self.is_pending, ids), (x for x in ids if x in self.finished)), None
        )

    def _has_left_its_file(self, row: StoredRecord) -> bool:
        if file := self._passed_over.get(row.origin):
            today = stamped(row.id, "", [row.origin], self._storage)
            return isinstance(file, NoRecording) and not _has_same_files(row, today)
        container = _first_in(self._read_containers, row.origin, row.shard)
        return bool(container) and not _first_in(self._passed_over, row.origin)

    def _keep_or_prune(self, strays: list[StoredRecord]) -> None:
        doubt = self._may_hold_strays() if self._prune and strays else None
        for row in strays:
            if doubt:
                self.warnings[row.id] = f"it is not pruned, since it may be in {doubt.origin}"
            elif self._prune:
                self.dropped.append(row)
            elif _first_in(self._named, row.origin, row.shard):
                self.warnings[row.id] = (
                    f"it is no longer found at {row.shard or row.origin}, and its rows are kept; "
                    "--prune removes them"
                )

    def _may_hold_strays(self) -> Source | None:
        """An input that cannot be looked into, and that no stored record is known to come from."""
        for source in self._unreadable.values():
            is_closed = source.is_unavailable or SHARD_NAME.fullmatch(split(source.path)[1])
            if is_closed and not source.format and self.is_pending(source.id):
                return source
        return None

    def _look_for(self, address: str) -> bool:
        """Whether something lies at the address. What cannot be looked at is taken to be there."""
        try:
            return self._storage.kind(address) is not None
        except (OSError, ValueError, BadZipFile):
            return True

    @cached_property
    def _by_origin(self) -> dict[str, list[Source]]:
        """The sources without a problem, by their files."""
        by_origin = defaultdict(list)
        for source in self.sources.values():
            if not source.problem:
                by_origin[source.origin].append(source)
        return by_origin

    @cached_property
    def _unreadable(self) -> dict[str, Source]:
        return {source.origin: source for source in self.sources.values() if source.problem}

    @cached_property
    def _passed_over(self) -> dict[str, PassedOver]:
        return {file.path: file for file in self._found.passed_over}

    @cached_property
    def _read_containers(self) -> set[str]:
        """Zip files and shards, all of whose records are among the sources."""
        shards = {source.shard for source in self.sources.values()} - {""}
        return shards | set(map(as_text, self._found.archives))


def _has_same_files(row: StoredRecord, source: Source) -> bool:
    return of_files(row.fingerprint) == of_files(source.fingerprint)


def _first_in(places: Container[str], *addresses: str) -> str | None:
    """The nearest of `places` that is one of the addresses, or holds it."""
    above = (ancestor for address in addresses for ancestor in itself_and_above(address))
    return next((ancestor for ancestor in above if ancestor in places), None)
