"""One pass over batches, which threads read ahead."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np

from jaxecg.engine.devices import reader_threads
from jaxecg.engine.loader.assembling import assemble
from jaxecg.engine.loader.order import FEW_ROWS, MIXED_FILES, RowNumbers
from jaxecg.engine.loader.reading import Chooser, Form, Places, Read, read_batch
from jaxecg.io.fetching import fetched
from jaxecg.io.readers import open_source
from jaxecg.io.record import Recording
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.access import Storage

_MOST_WARNINGS = 10


class Plan(NamedTuple):
    sources: Sequence[Source]
    #: The places of all rows, record after record.
    places: Places
    batches: Sequence[RowNumbers]
    form: Form
    hints: Hints
    choose: Chooser
    device: Any
    #: Makes a batch of what was read, the lengths and the signals.
    finish: Callable[..., Any]


class Batches:
    """One pass over the records. `len` counts all its batches."""

    def __init__(self, plan: Plan, passed_over: dict[str, int]) -> None:
        #: The message for each record that could not be read so far, by its id.
        self.failed: dict[str, str] = {}
        #: What is doubtful about each record that was read so far, by its id.
        self.warnings: dict[str, str] = {}
        #: How many files of each kind were not taken for recordings.
        self.passed_over = passed_over
        self._count, self._ready = len(plan.batches), _read_ahead(plan)
        self._has_told_of_leads = False

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        read, batch = next(self._ready)
        for record, message in read.failed.items():
            if record in self.failed:
                continue
            self.failed[record] = message
            if len(self.failed) <= _MOST_WARNINGS:
                more = "" if len(self.failed) < _MOST_WARNINGS else "; `failed` will list the rest"
                warnings.warn(f"a record is left out: {message}{more}", stacklevel=2)
        for record, message in read.warnings.items():
            if record in self.warnings:
                continue
            self.warnings[record] = message
            if len(self.warnings) <= _MOST_WARNINGS:
                warnings.warn(f"record {record}: {message}", stacklevel=2)
        if read.without_leads and not self._has_told_of_leads:
            self._has_told_of_leads = True
            warnings.warn(
                f"record {read.without_leads[0]} has none of the leads, and is all NaN; "
                "`jaxecg info` shows their names",
                stacklevel=2,
            )
        return batch


def _read_ahead(plan: Plan) -> Iterator[tuple[Read, Any]]:
    per_thread, count, storage = threading.local(), reader_threads(), Storage()
    rows_of = np.bincount(plan.places.record, minlength=len(plan.sources))
    # Opening a text file means parsing all of it.
    long = {plan.sources[k].id for k in np.flatnonzero(rows_of > FEW_ROWS).tolist()}

    def opener(source: Source) -> Recording:
        return (per_thread.open_once if source.id in long else per_thread.open)(source)

    def load(rows: RowNumbers) -> tuple[Read, Any]:
        if not hasattr(per_thread, "open"):
            files = stack.enter_context(closing(OpenFiles(MIXED_FILES, storage)))
            per_thread.open = partial(open_source, hints=plan.hints, files=files)
            per_thread.open_once = lru_cache(MIXED_FILES)(per_thread.open)
        places = plan.places.only(rows)
        numbers, record = np.unique(places.record, return_inverse=True)
        sources, places = [plan.sources[k] for k in numbers], places._replace(record=record)
        with fetched(sources, storage):
            read = read_batch(sources, places, plan.form, opener, plan.choose)
        return read._replace(groups=[]), plan.finish(read, *assemble(read, plan.form, plan.device))

    with ExitStack() as stack:
        readers = ThreadPoolExecutor(count, "jaxecg-reader")
        ahead: deque[Future[tuple[Read, Any]]] = deque()
        try:
            for rows in plan.batches:
                ahead.append(readers.submit(load, rows))
                if len(ahead) > count:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            readers.shutdown(cancel_futures=True)
