"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from jaxecg.words import amount, counted

#: (records, share of the work, hours of ECG) so far.
Update = Callable[[int, float, float], None]
_LOG_EVERY_S = 10


@contextmanager
def showing_progress(total: int, shown: bool) -> Iterator[Update]:
    start, logged = time.perf_counter(), -_LOG_EVERY_S * 1.0
    of_all = counted(total, "record")

    def describe(records: int, share: float, hours: float) -> str:
        seconds = time.perf_counter() - start
        left = timedelta(seconds=round(seconds * (1 - share) / share))
        return f"{records:,}/{of_all}, {amount(hours / seconds)} h of ECG/s, {left} left"

    def log(records: int, share: float, hours: float) -> None:
        nonlocal logged
        if shown and time.perf_counter() - logged >= _LOG_EVERY_S:
            logged = time.perf_counter()
            print(describe(records, share, hours), file=sys.stderr, flush=True)

    if not (shown and total and sys.stderr.isatty()):
        yield log
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn

    columns = (SpinnerColumn(), BarColumn(), "{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(f"0/{of_all}", total=1)
        yield lambda *now: bar.update(task, completed=now[1], description=describe(*now))
