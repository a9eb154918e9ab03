"""Units of work in this process, or in a pool of processes."""

import gc
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxecg.engine.notice import is_notice_wanted, want_notice
from jaxecg.engine.timings import Timings
from jaxecg.errors import JaxEcgError
from jaxecg.runs import hardware
from jaxecg.runs.job import Job
from jaxecg.runs.staging import Staged, Unit, write_failure

# A worker has one core, so libraries must not start a thread for every core of the machine.
_ONE_THREAD = dict.fromkeys(("PJRT_NPROC", "NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
#: A worker collects garbage after so many new objects.
_NEW_OBJECTS = 100_000
_DIED = "its worker process died, perhaps for lack of memory; try it alone with --workers 1"

Work = Callable[[], list[Staged]]


class Done(NamedTuple):
    unit: Unit
    parts: list[Staged]
    timings: Timings


def do_unit(job: Job, folder: Path, unit: Unit) -> list[Staged]:
    """Does one unit.

    An unforeseen error is narrowed down to one record. Ours concern the whole run.
    """
    if job.kind == "shards":
        from jaxecg.runs.packing import pack_unit as work
    else:
        from jaxecg.runs.work import run_unit as work
    try:
        return [work(job, folder, unit)]
    except JaxEcgError:
        raise
    except Exception as error:
        cause = f"jaxecg failed on it ({type(error).__name__}: {error!s:.200}); please report this"
    if len(unit.sources) == 1:
        return [write_failure(job, folder, unit, cause)]
    return [staged for half in unit.cut_into(2) for staged in do_unit(job, folder, half)]


def died(job: Job, folder: Path, unit: Unit) -> Done:
    return Done(unit, [write_failure(job, folder, unit, _DIED)], Timings())


def in_this_process(job: Job, folder: Path, units: Sequence[Unit]) -> Iterator[Done]:
    work = [partial(do_unit, job, folder, unit) for unit in units]
    if job.kind == "shards":
        yield from (Done(unit, task(), Timings()) for unit, task in zip(units, work, strict=True))
    elif units:
        from jaxecg.runs.feeding import all_units

        costs = [unit.cost for unit in units]
        with closing(all_units(job.options, work, costs)) as ended:
            for number, staged, timings in ended:
                yield Done(units[number], staged, timings)


def as_worker(
    work: Work, job: Job, folder: Path, in_all: float, threads: int
) -> tuple[list[Staged], Timings]:
    """Does a unit in a worker process.

    The worker can expect `in_all` times as much work, and does `threads` units at once.
    """
    if job.kind == "shards":
        return work(), Timings()
    from jaxecg.runs.feeding import one_unit

    return one_unit(job.options, folder, work, in_all, threads)


def _start_worker(parent: int, kind: str, notice: bool | None, cards: Any) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    want_notice(notice)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    # Importing and tracing make millions of lasting objects, which each collection would walk.
    gc.set_threshold(_NEW_OBJECTS)
    if kind == "results":
        import jax

        # The workers overlap one another; handing each batch to a second thread only costs time.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
        if cards:
            # They go round, since a worker that has grown too large is replaced.
            cards.put(card := cards.get())
            jax.config.update("jax_cuda_visible_devices", card)
        gc.freeze()


def _as_queue(cards: Sequence[str]) -> Any:
    from loky.backend import get_context

    if not cards:
        return None
    queue = get_context().SimpleQueue()
    for card in cards:
        queue.put(card)
    return queue


def in_processes(
    job: Job,
    folder: Path,
    units: Sequence[Unit],
    workers: int,
    accelerators: hardware.Accelerators | None,
) -> Iterator[Done]:
    """Does the units in a pool of processes.

    When a worker dies, the units in flight are tried one at a time, and the culprit halved.
    """
    from loky import ProcessPoolExecutor

    environment, cards = hardware.division(accelerators, workers)
    waiting, suspects = deque(units), deque[Unit]()
    while waiting or suspects:
        queue, window = (suspects, 1) if suspects else (waiting, workers + 1)
        pool = ProcessPoolExecutor(
            min(workers, window),
            initializer=_start_worker,
            initargs=(os.getpid(), job.kind, is_notice_wanted(), _as_queue(cards)),
            env={**_ONE_THREAD, **environment},
        )
        running: dict[Any, Unit] = {}
        try:
            while queue or running:
                while queue and len(running) < window:
                    unit_job = job.only_for(queue[0].sources)
                    work = partial(do_unit, unit_job, folder, queue[0])
                    future = pool.submit(as_worker, work, unit_job, folder, len(units) / workers, 1)
                    running[future] = queue.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield Done(running.pop(future), *result)
        except BrokenExecutor:
            if accelerators:
                pool.shutdown(kill_workers=True)
                hardware.check_devices(job.options.device)
            for unit in running.values():
                if window > 1:
                    suspects.append(unit)
                elif len(unit.sources) > 1:
                    suspects.extend(unit.cut_into(2))
                else:
                    yield died(job, folder, unit)
        finally:
            pool.shutdown(kill_workers=True)
