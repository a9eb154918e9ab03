"""Units of work on a Dask cluster."""

import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from jaxecg.errors import JaxEcgError
from jaxecg.runs import workers
from jaxecg.runs.job import Job
from jaxecg.runs.release import release
from jaxecg.runs.staging import Unit, writing_to

#: A unit whose worker died is cut into so many. Each round of cuts costs the culprit's worker.
_PIECES = 32


def on_cluster(
    job: Job, folder: Path, units: Sequence[Unit], client: Any
) -> Iterator[workers.Done]:
    """Does the units on a Dask cluster.

    A unit whose worker died is cut up until one record is left, and that is tried alone.
    """
    from distributed import KilledWorker, as_completed

    checked, total = _checked_call(), sum(unit.cost for unit in units)
    waiting, running, finishing = deque(units), dict[Any, Unit](), as_completed(loop=client.loop)
    suspects, alone = deque[Unit](), False
    try:
        threads = client.nthreads()
        for address, other in client.run(checked, None).items():
            _refuse_another_release(address, other)
        while waiting or running or suspects:
            if not (waiting or running):
                waiting, suspects, alone = suspects, deque(), True
            threads = client.nthreads() or threads
            window = 1 if alone else max(4 * sum(threads.values()), 64)
            while waiting and len(running) < window:
                task = _task(job, folder, waiting[0], total / max(len(threads), 1))
                future = client.submit(checked, task, pure=False)
                running[future] = waiting.popleft()
                finishing.add(future)
            future = next(finishing)
            unit, done = running.pop(future), None
            with suppress(KilledWorker):
                address, other, done = future.result()
                _refuse_another_release(address, other)
            if done:
                yield workers.Done(unit, *done)
            elif len(unit.sources) > 1:
                waiting.extendleft(reversed(unit.cut_into(_PIECES)))
            elif alone:
                yield workers.died(job, folder, unit)
            else:
                suspects.append(unit)
    except Exception as error:
        if isinstance(error, JaxEcgError) or not _is_lost(client, error):
            raise
        raise _scheduler_lost() from error
    finally:
        if client.status == "running" and running:
            with suppress(Exception):
                client.cancel(list(running))


def threads_of(client: Any) -> int:
    try:
        return max(sum(client.nthreads().values()), 1)
    except Exception as error:
        if _is_lost(client, error):
            raise _scheduler_lost() from error
        raise


def _is_lost(client: Any, error: Exception) -> bool:
    return client.status != "running" or isinstance(error, CancelledError | OSError)


def _scheduler_lost() -> JaxEcgError:
    return JaxEcgError(
        "the connection to the Dask scheduler was lost; start it again and repeat the command: "
        "finished work is kept"
    )


def _refuse_another_release(address: str, theirs: dict[str, str]) -> None:
    ours = release()
    if theirs == ours:
        return
    difference = "it has an older one, or none"
    if differing := [name for name in ours if theirs.get(name, ours[name]) != ours[name]]:
        name = differing[0]
        difference = f"{name} {theirs[name]} there, {ours[name]} here"
    raise JaxEcgError(
        f"the Dask worker {address} has another jaxecg ({difference}); install the same "
        "everywhere, restart the workers and repeat the command: finished work is kept"
    )


def _checked_call() -> Callable[[bytes | None], Any]:
    """A function that travels as code, since a worker with another jaxecg may not have it."""
    ours = release()

    def jaxecg_unit(task: bytes | None) -> Any:
        import pickle

        import distributed

        try:
            from jaxecg.runs.release import release as release_there
        except ImportError:
            theirs = {}
        else:
            theirs = release_there()
        if task is None:
            return theirs
        worker = distributed.get_worker()
        done = pickle.loads(task)(worker.name, worker.state.nthreads) if theirs == ours else None
        return worker.address, theirs, done

    return jaxecg_unit


def _task(job: Job, folder: Path, unit: Unit, cost_a_worker: float) -> bytes:
    import cloudpickle

    begun = folder / f"begun-{uuid.uuid4().hex}"
    job = job.only_for(unit.sources)
    work = partial(workers.do_unit, job, folder, unit)
    in_all = cost_a_worker / unit.cost
    return bytes(cloudpickle.dumps(partial(_try_once, work, job, begun, in_all)))


def _try_once(
    work: workers.Work, job: Job, begun: Path, in_all: float, worker: str, threads: int
) -> Any:
    """Does a unit, or returns None if it has killed a worker before.

    Dask would give a unit to one worker after another while it kills them. None says it did.
    """
    if begun.exists():
        return None
    with writing_to(begun.parents[2]):
        begun.touch()
    if job.kind == "results" and job.options.device == "cpu":
        _start_only_the_cpu()
    staged, timings = workers.as_worker(work, job, begun.parent, in_all, threads)
    begun.unlink(missing_ok=True)
    return staged, timings.on_worker(worker)


def _start_only_the_cpu() -> None:
    """Keeps JAX from starting accelerators.

    This has no effect on a worker that has started its devices before.
    """
    import jax

    jax.config.update("jax_platforms", "cpu")
