"""What is left to do, cut into units of work."""

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple
from zipfile import BadZipFile

import xxhash

from jaxecg.io.discover import same_id
from jaxecg.io.source import Source, as_text
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.addresses import INSIDE, is_remote
from jaxecg.io.storage.remote import BULK_BYTES
from jaxecg.runs.folder import OutputFolder, Share
from jaxecg.runs.staging import Unit, writing_to

_FEWEST_BYTES, _MOST_BYTES, _MOST_RECORDS = 8 << 20, 128 << 20, 2000
_UNITS_PER_WORKER, _FEWEST_BLOCKS = 4, 8


class Plan(NamedTuple):
    pending: Unit
    finished: int
    #: Inputs whose id belongs to a finished record from elsewhere, which is kept.
    conflicts: dict[str, str]


def _in_share(record: str, share: Share) -> bool:
    """By the id alone, so that new inputs move no record to another share."""
    return share[1] == 1 or xxhash.xxh3_64_intdigest(record.encode()) % share[1] == share[0]


def _exists(address: str, storage: Storage) -> bool:
    """What cannot be looked at is taken to be there, so that its results are kept."""
    try:
        return storage.kind(address) is not None
    except (OSError, ValueError, BadZipFile):
        return True


def _is_another_file(old: str, new: str, storage: Storage) -> bool:
    """An input that has moved is still the same input."""
    return os.path.realpath(old) != os.path.realpath(new) and _exists(old, storage)


def make_plan(sources: Sequence[Source], folder: OutputFolder, share: Share) -> Plan:
    """Also takes the rows that will be redone out of the folder."""
    storage = Storage(glancing=True)
    is_another_file = cache(partial(_is_another_file, storage=storage))
    positions = {s.id: k for k, s in enumerate(sources) if _in_share(s.id, share)}
    paths = {as_text(source.path) for source in sources}
    finished, conflicts = 0, {}
    stale: dict[str, set[str]] = defaultdict(set)
    sizes: Counter[str] = Counter()
    with writing_to(folder.path), folder.turn():
        for stored in folder.inventory.records():
            sizes[stored.part] += 1
            if stored.id not in positions:
                gone = stored.failed and (
                    stored.origin in paths
                    or not (os.path.lexists(stored.origin) or _exists(stored.origin, storage))
                )
                if gone and _in_share(stored.id, share):
                    stale[stored.part].add(stored.id)
                continue
            source = sources[positions[stored.id]]
            if stored.failed:
                stale[stored.part].add(stored.id)
            elif stored.origin != source.origin and is_another_file(stored.origin, source.origin):
                conflicts[stored.id] = same_id(stored.id, stored.origin, source.origin)
            elif stored.fingerprint != source.fingerprint:
                stale[stored.part].add(stored.id)
            elif source.problem:
                conflicts[stored.id] = source.problem
            else:
                finished += 1
            if stored.id not in stale.get(stored.part, ()):
                del positions[stored.id]
        for part, records in stale.items():
            if len(records) == sizes[part]:
                folder.inventory.remove(part)
            else:
                folder.inventory.take_out(part, records, folder.staging / part)
    pending = Unit([sources[k] for k in positions.values()], list(positions.values()))
    return Plan(pending, finished, conflicts)


def cost(source: Source) -> int:
    """In bytes; opening a record counts as much as a few thousand samples."""
    return source.size + 4096


def cut_into_units(pending: Unit, workers: int) -> list[Unit]:
    """Small enough to bound memory and to lose little to a kill; smaller still towards the end."""
    left = sum(map(cost, pending.sources))
    units, start, size = [], 0, 0
    for stop, source in enumerate(pending.sources, 1):
        size += cost(source)
        enough = min(max(left // (_UNITS_PER_WORKER * workers), _FEWEST_BYTES), _MOST_BYTES)
        if (source.row is not None or INSIDE in source.path) and is_remote(source.path):
            # Each unit fetches whole blocks at both of its ends, and the file's index.
            enough = max(enough, _FEWEST_BLOCKS * BULK_BYTES)
        if source.format == "shard" and stop < len(pending.sources):
            # Each unit that touches a shard reads its tables, so units end where shards do.
            enough = enough // 2 if pending.sources[stop].path != source.path else enough * 5 // 4
        if size >= enough or stop - start == _MOST_RECORDS or stop == len(pending.sources):
            units.append(pending.only(range(start, stop)))
            start, left, size = stop, left - size, 0
    return units
