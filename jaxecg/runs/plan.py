"""What is left to do, cut into units of work."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import xxhash

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.discover import Discovery
from jaxecg.io.sources import Sources, common_of
from jaxecg.io.storage.addresses import INSIDE, is_remote
from jaxecg.io.storage.remote import BULK_BYTES
from jaxecg.runs.folder import OutputFolder, Share
from jaxecg.runs.inventory import Inventory, StoredRecord
from jaxecg.runs.reconciling import Reconciliation
from jaxecg.runs.staging import OPENING_BYTES, Unit, writing_to
from jaxecg.runs.summary import Summary

_FEWEST_BYTES, _MOST_BYTES, _MOST_RECORDS = 8 << 20, 128 << 20, 2000
_UNITS_PER_WORKER, _FEWEST_BLOCKS = 4, 8
#: The beats of short records are so few that making their files would cost more than filling them.
#: So in a large run from shards their units are this many times as large.
_LARGER, _SHORT_BYTES = 6, 1 << 18


class Plan(NamedTuple):
    pending: Unit
    #: The summary of the records that are not pending.
    summary: Summary
    #: The rows that leave when the record with each id is published.
    outdated: Mapping[str, list[StoredRecord]]


def _in_share(record: str, share: Share) -> bool:
    """Whether a record is in this share. Its id alone decides, so new inputs move no record."""
    return share[1] == 1 or xxhash.xxh3_64_intdigest(record.encode()) % share[1] == share[0]


def make_plan(discovery: Discovery, folder: OutputFolder, share: Share, prune: bool) -> Plan:
    """The plan of a run.

    It also takes out what is damaged, and the rows that nothing is to replace.
    """
    inventory, is_ours = folder.inventory, partial(_in_share, share=share)

    def stored() -> Iterator[StoredRecord]:
        return (row for part in inventory.parts() for row in inventory.records(part))

    with writing_to(folder.path), folder.turn():
        inventory.finish_taking_out()
        lost = _set_aside_the_damaged(inventory, discovery, prune)
        if not (lost or inventory.parts()):
            return _afresh(discovery, share)
        verdict = Reconciliation(discovery, stored, folder.kind, prune, folder.given_for)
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
        passed_over=discovery.passed_over_by_kind(),
        removed=sum(not row.failed for row in dropped),
    )
    unit = Unit(Sources.of(pending.values()), np.array(list(pending), int))
    return Plan(unit, summary, verdict.outdated)


def _afresh(discovery: Discovery, share: Share) -> Plan:
    """The plan for a folder that holds nothing, so that no record has to be looked at."""
    pending = Unit(discovery.sources, np.arange(len(discovery.sources)))
    if share[1] > 1:
        pending = pending.only(
            [k for k, x in enumerate(discovery.sources) if _in_share(x.id, share)]
        )
    return Plan(pending, Summary(passed_over=discovery.passed_over_by_kind()), {})


def _set_aside_the_damaged(
    inventory: Inventory, discovery: Discovery, prune: bool
) -> dict[str, str]:
    """Sets damaged parts aside, with a message for each record.

    One that cannot be done again stays.
    """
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
            if (
                prune
                or not rows
                or any(x.id in ids or x.origin in origins for x in discovery.sources)
            ):
                inventory.set_aside(part, damage)
            cause = str(damage).rpartition("; ")[0]
            for row in () if prune else rows:
                lost[row.id] = f"{cause}; run {row.shard or row.origin} again, or pass --prune"
    return lost


def cut_into_units(pending: Unit, workers: int, only_beats: bool = False) -> list[Unit]:
    """Units small enough to bound memory and to lose little to a kill; smaller towards the end."""
    left, blocks = pending.cost, [common_of(block) for block in pending.sources.blocks]
    following, ends = (
        [block.path for block in blocks[1:]] + [None],
        pending.sources.starts[1:].tolist(),
    )
    may_be_larger = only_beats and left > _MOST_BYTES
    units, start, stop, size = [], 0, 0, 0
    for source, next_path, end in zip(blocks, following, ends, strict=False):
        while stop < end:
            is_shard, each = source.format == "shard", source.size + OPENING_BYTES
            times = _LARGER if may_be_larger and is_shard and each <= _SHORT_BYTES else 1
            share, most_records = left // (_UNITS_PER_WORKER * workers), times * _MOST_RECORDS
            enough = min(max(share, times * _FEWEST_BYTES), times * _MOST_BYTES)
            if (is_shard or source.row is not None or INSIDE in source.path) and is_remote(
                source.path
            ):
                # Each unit fetches whole blocks at both of its ends, and the file's index.
                enough = max(enough, _FEWEST_BLOCKS * BULK_BYTES)
            # Each unit that touches a shard reads its tables, so units end where shards do.
            inside, at_its_end = (enough * 5 // 4, enough // 2) if is_shard else (enough, enough)
            fitting = min(ceil_div(inside - size, each), start + most_records - stop)
            more = min(max(fitting, 1), end - stop)
            stop, size = stop + more, size + more * each
            is_full = size >= (at_its_end if stop == end and next_path != source.path else inside)
            if is_full or stop - start >= most_records or stop == ends[-1]:
                units.append(pending.only(np.arange(start, stop)))
                start, left, size = stop, left - size, 0
    return units
