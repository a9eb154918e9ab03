"""Opening the records of a unit. Those of a shard that are alike become one slab."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxecg.engine.member import reading
from jaxecg.engine.records import Signals
from jaxecg.engine.signals import Signal, StoredLeads, Undecided, open_leads
from jaxecg.engine.slabs import ShardLeads, alike, as_slab
from jaxecg.engine.tiling import Trace
from jaxecg.engine.traces import Places
from jaxecg.errors import JaxEcgError, NoEcgChannelError
from jaxecg.io.fetching import fetched
from jaxecg.io.record import Recording
from jaxecg.io.shards.reader import Shard
from jaxecg.io.source import OpenFiles, Source, errors_naming
from jaxecg.io.sources import ShardRows
from jaxecg.runs.job import Job
from jaxecg.runs.staging import Unit
from jaxecg.stages.detect.lead_choice import choose_by_signal, opened

Numbers = Int[np.ndarray, " records"]


def no_signal(reason: str, warnings: Sequence[str] = (), has_others: bool = False) -> Signal:
    """Stands for a file without an ECG channel. If it `has_others`, they get a second look."""
    stored = StoredLeads([], "")
    stored.warnings, stored.has_others = tuple(warnings), has_others
    trace = Trace(np.empty(0), length=0, leads=1, per_slot=64)
    return Signal(trace, np.nan, [np.nan], stored, no_channel=reason)


def open_unit(
    job: Job,
    unit: Unit,
    files: OpenFiles,
    fail: Callable[[int, JaxEcgError], None],
    inspect: Callable[[int, Recording], None] | None = None,
) -> tuple[Signals, Numbers]:
    """The records that could be opened, and their numbers in the unit. `fail` gets the others."""
    kinds: list[Signal] = []
    undecided: dict[int, Undecided] = {}
    places = Places(np.full(len(unit.sources), -1), *np.zeros((3, len(unit.sources)), int))

    def keep(number: int, opening: Callable[..., Any], *arguments: Any) -> None:
        try:
            found = opening(*arguments)
        except NoEcgChannelError as error:
            found = no_signal(str(error), has_others=True)
        except JaxEcgError as error:
            return fail(number, error)
        if isinstance(found, Undecided):
            undecided[number] = found
        else:
            places.kind[number], places.length[number] = len(kinds), found.trace.length
            kinds.append(found)
        return None

    blocks = list(zip(unit.sources.starts.tolist(), unit.sources.blocks, strict=False))
    singles = {number: own for number, own in blocks if isinstance(own, Source)}
    shards = [(first, own) for first, own in blocks if isinstance(own, ShardRows)]
    with reading(), fetched(list(singles.values()), files.storage):
        for first, block in shards:
            for own, slab in _slabs(job, block, files):
                if slab and inspect and not _inspected(block, own, files, first, inspect):
                    slab = None
                if slab and isinstance(slab.stored, ShardLeads):
                    places.kind[first + own], places.member[first + own] = (
                        len(kinds),
                        range(len(own)),
                    )
                    places.length[first + own] = slab.stored.lengths
                    kinds.append(slab)
                else:
                    singles |= zip((first + own).tolist(), block.only(own), strict=True)
        for number in sorted(singles):
            how = job.hints, job.lead, job.time_scale, files, inspect and partial(inspect, number)
            keep(number, open_leads, singles[number], *how)
    choices = choose_by_signal(list(undecided.values()), job.lead, job.time_scale, job.options)
    for (number, record), choice in zip(undecided.items(), choices, strict=True):
        keep(number, opened, record, choice, job.time_scale)
    numbers = np.flatnonzero(places.kind >= 0)
    return Signals(kinds, places.only(numbers)), numbers


def _inspected(
    block: ShardRows, own: Numbers, files: OpenFiles, first: int, inspect: Callable[..., None]
) -> bool:
    """False if one of these records fails, since opening them one by one tells which."""
    try:
        with errors_naming(block.common.path):
            shard = files.get(block.common.path, Shard)
            for number in own.tolist():
                inspect(first + number, shard.recording(block.rows[number]))
    except JaxEcgError:
        return False
    return True


def _slabs(job: Job, block: ShardRows, files: OpenFiles) -> Iterator[tuple[Numbers, Signal | None]]:
    """None for records to be opened one by one, which also tells what is wrong with each."""
    path = block.common.path
    try:
        with errors_naming(path):
            entries = files.get(path, Shard).entries(block)
            groups = list(alike(files.get(path, Shard), entries))
    except JaxEcgError:
        yield np.arange(len(block)), None
        return
    for own in groups:
        try:
            (source,) = block.only(own[:1])
            first = open_leads(source, job.hints, job.lead, job.time_scale, files)
            with errors_naming(path):
                slab = (
                    as_slab(first, files, path, entries[own]) if isinstance(first, Signal) else None
                )
        except JaxEcgError:
            slab = None
        yield own, slab
