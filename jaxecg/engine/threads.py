"""The records of one call, shared among the cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from numbers import Integral
from typing import TypeVar

import numpy as np

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.cores import granted_cores
from jaxecg.engine.devices import is_one_cpu
from jaxecg.engine.options import Options
from jaxecg.engine.signals import Signal
from jaxecg.errors import JaxEcgError

Result = TypeVar("Result")

#: A group has at least a batch of samples. A thread's has an upper limit, for Ctrl-C's sake.
_FEWEST_SAMPLES, _MOST_SAMPLES = 1 << 21, 1 << 26
#: For work of several stages, a group of this size stays on the device from one to the next.
KEPT_SAMPLES = 12 << 20


def _threads(samples: int, workers: int | None) -> int:
    is_count = isinstance(workers, Integral) and not isinstance(workers, bool)
    if workers is not None and (not is_count or workers < 1):
        raise JaxEcgError(f"workers is a whole number from 1 on, or None, not {workers!r}")
    useful = min(samples // _FEWEST_SAMPLES, int(workers or samples))
    if useful <= 1 or not is_one_cpu(None) or (cores := granted_cores()) == 1:
        return 1
    # A core would otherwise lie idle whenever its thread waits for XLA's, or for another's Python.
    return min(useful, cores + 1)


def in_groups(
    work: Callable[[slice, Options], Result],
    signals: Sequence[Signal],
    workers: int | None,
    most_samples: int | None = None,
) -> list[Result]:
    """The results of `work` for groups of neighbouring signals, in order.

    There is at least one group.
    """
    ends = np.cumsum([0, *(signal.waveform.length * signal.waveform.leads for signal in signals)])
    total = int(ends[-1])
    threads = _threads(total, workers)
    most = most_samples or (_MOST_SAMPLES if threads > 1 else total + 1)
    count = threads * max(ceil_div(total, threads * most), 1)
    middles = (ends[:-1] + ends[1:]) // 2
    cuts = np.flatnonzero(np.diff(middles * count // (total + 1))) + 1
    groups = [slice(*bounds) for bounds in pairwise([0, *cuts.tolist(), len(signals)])]
    if threads == 1 or len(groups) == 1:
        return [work(group, Options(overlaps=workers != 1)) for group in groups]
    pool = ThreadPoolExecutor(threads, "jaxecg-group")
    try:
        return list(pool.map(lambda group: work(group, Options(overlaps=False)), groups))
    finally:
        pool.shutdown(cancel_futures=True)
