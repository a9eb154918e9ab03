"""Opening the records of a unit. Those of a shard that are alike become one slab."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxecg.engine.producer import reading
from jaxecg.engine.signal_columns import Signals
from jaxecg.engine.signals import Signal, StoredLeads, Undecided, open_leads
from jaxecg.engine.slabs import ShardLeads, alike, as_slab
from jaxecg.engine.tiling import Waveform
from jaxecg.engine.waveforms import Places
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
    """The signal for a file without an ECG channel. If it `has_others`, they get a second look."""
    stored = StoredLeads([], "")
    stored.warnings, stored.has_others = tuple(warnings), has_others
    waveform = Waveform(np.empty(0), length=0, leads=1, per_slot=64)
    return Signal(waveform, np.nan, [np.nan], stored, no_channel=reason)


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
            signal = opening(*arguments)
        except NoEcgChannelError as error:
            signal = no_signal(str(error), has_others=True)
        except JaxEcgError as error:
            return fail(number, error)
        if isinstance(signal, Undecided):
            undecided[number] = signal
        else:
            places.kind[number], places.length[number] = len(kinds), signal.waveform.length
            kinds.append(signal)
        return None

    blocks = list(zip(unit.sources.starts.tolist(), unit.sources.blocks, strict=False))
    singles = {number: block for number, block in blocks if isinstance(block, Source)}
    shards = [(first, block) for first, block in blocks if isinstance(block, ShardRows)]
    with reading(), fetched(list(singles.values()), files.storage):
        for first, block in shards:
            for slab_numbers, slab in _slabs(job, block, files):
                if slab and inspect and not _inspected(block, slab_numbers, files, first, inspect):
                    slab = None
                if slab and isinstance(slab.stored, ShardLeads):
                    places.kind[first + slab_numbers], places.slab_row[first + slab_numbers] = (
                        len(kinds),
                        range(len(slab_numbers)),
                    )
                    places.length[first + slab_numbers] = slab.stored.lengths
                    kinds.append(slab)
                else:
                    singles |= zip(
                        (first + slab_numbers).tolist(), block.only(slab_numbers), strict=True
                    )
        for number in sorted(singles):
            how = job.hints, job.lead, job.time_scale, files, inspect and partial(inspect, number)
            keep(number, open_leads, singles[number], *how)
    choices = choose_by_signal(list(undecided.values()), job.lead, job.time_scale, job.options)
    for (number, record), choice in zip(undecided.items(), choices, strict=True):
        keep(number, opened, record, choice, job.time_scale)
    numbers = np.flatnonzero(places.kind >= 0)
    return Signals(kinds, places.only(numbers)), numbers


def _inspected(
    block: ShardRows, numbers: Numbers, files: OpenFiles, first: int, inspect: Callable[..., None]
) -> bool:
    """Inspects the records. False if one fails, since opening them one by one tells which."""
    try:
        with errors_naming(block.common.path):
            shard = files.get(block.common.path, Shard)
            for number in numbers.tolist():
                inspect(first + number, shard.recording(block.rows[number]))
    except JaxEcgError:
        return False
    return True


def _slabs(job: Job, block: ShardRows, files: OpenFiles) -> Iterator[tuple[Numbers, Signal | None]]:
    """The block's records as slabs; None for those to open one by one, which names faults."""
    path = block.common.path
    try:
        with errors_naming(path):
            entries = files.get(path, Shard).entries(block)
            groups = list(alike(files.get(path, Shard), entries))
    except JaxEcgError:
        yield np.arange(len(block)), None
        return
    for group in groups:
        try:
            (source,) = block.only(group[:1])
            first = open_leads(source, job.hints, job.lead, job.time_scale, files)
            with errors_naming(path):
                slab = (
                    as_slab(first, files, path, entries[group])
                    if isinstance(first, Signal)
                    else None
                )
        except JaxEcgError:
            slab = None
        yield group, slab
