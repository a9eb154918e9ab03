"""Units of work on this process, on a pool of processes, or on a Dask cluster."""

import importlib
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from itertools import groupby
from pathlib import Path
from typing import Any

from jaxecg.errors import JaxEcgError
from jaxecg.runs.job import Job
from jaxecg.runs.staging import Staged, Unit, write_failure

_WORK = {"shards": ("packing", "pack_unit"), "results": ("work", "run_unit")}
# A worker has one core, so libraries must not start a thread for every core of the machine.
_ONE_THREAD = dict.fromkeys(("PJRT_NPROC", "NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_DIED = "its worker process died, perhaps for lack of memory; try it alone with --workers 1"

Done = tuple[Unit, list[Staged]]


def _worker_function(kind: str) -> Any:
    module, name = _WORK[kind]
    return getattr(importlib.import_module(f"jaxecg.runs.{module}"), name)


def _halves(unit: Unit) -> list[Unit]:
    count = len(unit.sources)
    return [unit.only(range(count // 2)), unit.only(range(count // 2, count))]


def do_unit(job: Job, folder: Path, unit: Unit) -> list[Staged]:
    """An unforeseen error is narrowed down to one record. Ours concern the whole run."""
    work = _worker_function(job.kind)
    try:
        return [work(job, folder, unit)]
    except JaxEcgError:
        raise
    except Exception as error:
        cause = f"jaxecg failed on it ({type(error).__name__}: {error!s:.200}); please report this"
    if len(unit.sources) == 1:
        return [write_failure(job, folder, unit, cause)]
    return [staged for half in _halves(unit) for staged in do_unit(job, folder, half)]


def in_this_process(job: Job, folder: Path, units: Sequence[Unit]) -> Iterator[Done]:
    for unit in units:
        yield unit, do_unit(job, folder, unit)


def _start_worker(parent: int, kind: str) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    if kind == "results":
        import jax

        # The workers overlap one another; handing each batch to a second thread only costs time.
        jax.config.update("jax_cpu_enable_async_dispatch", False)


def in_processes(job: Job, folder: Path, units: Sequence[Unit], workers: int) -> Iterator[Done]:
    """When a worker dies, the units in flight are tried one at a time, and the culprit halved."""
    from loky import ProcessPoolExecutor

    waiting, suspects = deque(units), deque[Unit]()
    while waiting or suspects:
        queue, window = (suspects, 1) if suspects else (waiting, workers + 1)
        pool = ProcessPoolExecutor(
            min(workers, window),
            initializer=_start_worker,
            initargs=(os.getpid(), job.kind),
            env=_ONE_THREAD,
        )
        running: dict[Any, Unit] = {}
        try:
            while queue or running:
                while queue and len(running) < window:
                    future = pool.submit(do_unit, job, folder, queue[0])
                    running[future] = queue.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    staged = future.result()
                    yield running.pop(future), staged
        except BrokenExecutor:
            for unit in running.values():
                if window > 1:
                    suspects.append(unit)
                elif len(unit.sources) > 1:
                    suspects.extend(_halves(unit))
                else:
                    yield unit, [write_failure(job, folder, unit, _DIED)]
        finally:
            pool.shutdown(kill_workers=True)


def on_cluster(job: Job, folder: Path, units: Sequence[Unit], client: Any) -> Iterator[Done]:
    """Dask repeats the units of a lost worker, and gives up on those that keep killing them.

    It also blames units that only waited on that worker, so each is tried alone at the end.
    """
    from distributed import KilledWorker, as_completed

    waiting, running, finishing = deque(units), dict[Any, Unit](), as_completed(loop=client.loop)
    suspects, alone = deque[Unit](), False
    try:
        while waiting or running or suspects:
            if not (waiting or running):
                waiting, suspects, alone = suspects, deque(), True
            window = 1 if alone else max(4 * sum(client.nthreads().values()), 64)
            while waiting and len(running) < window:
                future = client.submit(do_unit, job, folder, waiting[0], pure=False)
                running[future] = waiting.popleft()
                finishing.add(future)
            future = next(finishing)
            unit = running.pop(future)
            try:
                yield unit, future.result()
            except KilledWorker:
                shards = [s.path if s.format == "shard" else "" for s in unit.sources]
                groups = [list(own) for _, own in groupby(range(len(shards)), shards.__getitem__)]
                if not alone or len(groups) > 1:
                    suspects.extend(map(unit.only, groups))
                else:
                    yield unit, [write_failure(job, folder, unit, _DIED)]
    finally:
        client.cancel(list(running))
