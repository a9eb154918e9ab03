"""Units of a run as producers of a pipeline, which feeds this process's devices."""

import gc
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path

from jaxecg.engine.devices import Demand, is_one_cpu, reader_threads
from jaxecg.engine.options import Options
from jaxecg.engine.pipeline import Pipeline
from jaxecg.engine.timings import Timings
from jaxecg.runs.staging import Staged

Work = Callable[[], list[Staged]]

#: Units under way. A CPU's batch is a small part of one, and an accelerator's may take several.
_AT_ONCE_ON_A_CPU, _AT_ONCE = 2, 64
_lock = threading.Lock()


def all_units(
    options: Options, work: Sequence[Work], costs: Sequence[int]
) -> Generator[tuple[int, list[Staged], Timings], None, None]:
    """Does all units in this process, and yields the number and the parts of each as it ends."""
    at_once = _AT_ONCE_ON_A_CPU if is_one_cpu(options.device) else _AT_ONCE
    total = sum(costs)
    units = [(task, Demand(total / size, at_once)) for task, size in zip(work, costs, strict=True)]
    with _collecting_only_new_garbage(), closing(Pipeline(options, overlap=True)) as pipeline:
        for number, staged in pipeline.each(units, reader_threads()):
            yield number, staged, pipeline.take_timings()


@contextmanager
def _collecting_only_new_garbage() -> Iterator[None]:
    """Keeps the garbage collector from old objects.

    A full collection stops all feeders while it walks through JAX and the list of records.
    """
    if is_ours := not gc.get_freeze_count():
        gc.freeze()
    try:
        yield
    finally:
        if is_ours:
            gc.unfreeze()


def one_unit(
    options: Options, run: Path, work: Work, in_all: float, threads: int
) -> tuple[list[Staged], Timings]:
    """Does one unit in a worker.

    CPU workers overlap one another; accelerators share its threads.
    """
    if is_one_cpu(options.device):
        pipeline = Pipeline(options, overlap=False)
    else:
        with _lock:
            pipeline = _shared_pipeline(options, run)
    with pipeline.as_producer(pipeline.join(Demand(in_all, threads))):
        staged = work()
    return staged, pipeline.take_timings()


@lru_cache(maxsize=1)
def _shared_pipeline(options: Options, run: Path) -> Pipeline:
    """The pipeline that a worker's threads share.

    Its threads end when a later run has taken its place.
    """
    return Pipeline(options, overlap=True)
