"""What is left to do, cut into units of work."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import xxhash

from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.discover import Found
from jaxecg.io.source import Source
from jaxecg.io.storage.addresses import INSIDE, is_remote
from jaxecg.io.storage.remote import BULK_BYTES
from jaxecg.runs.folder import OutputFolder, Share
from jaxecg.runs.inventory import Inventory, StoredRecord
from jaxecg.runs.reconciling import Reconciliation
from jaxecg.runs.staging import Unit, writing_to
from jaxecg.runs.summary import Summary

_FEWEST_BYTES, _MOST_BYTES, _MOST_RECORDS = 8 << 20, 128 << 20, 2000
_UNITS_PER_WORKER, _FEWEST_BLOCKS = 4, 8


class Plan(NamedTuple):
    pending: Unit
    #: Of the records that are not pending.
    summary: Summary
    #: The rows that leave when the record with each id is published.
    outdated: Mapping[str, list[StoredRecord]]


def _in_share(record: str, share: Share) -> bool:
    """By the id alone, so that new inputs move no record to another share."""
    return share[1] == 1 or xxhash.xxh3_64_intdigest(record.encode()) % share[1] == share[0]


def make_plan(found: Found, folder: OutputFolder, share: Share, prune: bool) -> Plan:
    """Also takes out of the folder what is damaged, and the rows that nothing is to replace."""
    inventory, is_ours = folder.inventory, partial(_in_share, share=share)

    def stored() -> Iterator[StoredRecord]:
        return (row for part in inventory.parts() for row in inventory.records(part))

    with writing_to(folder.path), folder.turn():
        inventory.finish_taking_out()
        lost = _set_aside_the_damaged(inventory, found, prune)
        verdict = Reconciliation(found, stored, folder.kind, prune)
        inventory.note_places((row for row in verdict.moved if is_ours(row.id)), verdict.sources)
        dropped = [row for row in verdict.dropped if is_ours(row.id)]
        inventory.take_out(dropped)
    pending = {
        position: source._replace(was_done=True) if source.id in verdict.outdated else source
        for position, source in enumerate(verdict.sources.values())
        if verdict.is_pending(source.id) and is_ours(source.id)
    }
    summary = Summary(
        skipped=sum(map(is_ours, verdict.finished)),
        failed={record: why for record, why in lost.items() if record not in verdict.sources}
        | {record: why for record, why in verdict.failed.items() if is_ours(record)},
        warnings={record: text for record, text in verdict.warnings.items() if is_ours(record)},
        passed_over=found.passed_over_by_kind(),
        removed=sum(not row.failed for row in dropped),
    )
    return Plan(Unit(list(pending.values()), list(pending)), summary, verdict.outdated)


def _set_aside_the_damaged(inventory: Inventory, found: Found, prune: bool) -> dict[str, str]:
    """A message for each of their records. A part of which nothing can be done again stays."""
    lost: dict[str, str] = {}
    for part in inventory.parts():
        rows = []
        try:
            inventory.check(part)
        except UnavailableError:
            raise
        except JaxEcgError as damage:
            with suppress(JaxEcgError):
                rows = inventory.records(part)
            ids, origins = {row.id for row in rows}, {row.origin for row in rows}
            if prune or not rows or any(x.id in ids or x.origin in origins for x in found.sources):
                inventory.set_aside(part, damage)
            cause = str(damage).rpartition("; ")[0]
            for row in () if prune else rows:
                lost[row.id] = f"{cause}; run {row.shard or row.origin} again, or pass --prune"
    return lost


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
