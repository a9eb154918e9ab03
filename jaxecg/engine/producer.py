"""A unit of work's place in a pipeline, and how its thread spends the time."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from queue import SimpleQueue

from jaxecg.engine.devices import Demand

current_producer: ContextVar["Producer | None"] = ContextVar("current_producer", default=None)


class Producer:
    def __init__(self, demand: Demand) -> None:
        self.demand = demand
        #: The queue on which it waits for results, if it does.
        self.awaited: SimpleQueue | None = None
        #: By activity. What is neither reading nor waiting goes to stitching and writing.
        self.seconds: dict[str, float] = defaultdict(float)
        self._activity, self._since = "writing", time.perf_counter()

    def turn_to(self, activity: str) -> str:
        """Starts timing another activity, and returns the one before."""
        before, now = self._activity, time.perf_counter()
        self.seconds[before] += now - self._since
        self._activity, self._since = activity, now
        return before

    @contextmanager
    def doing(self, activity: str) -> Iterator[None]:
        before = self.turn_to(activity)
        try:
            yield
        finally:
            self.turn_to(before)


def reading() -> AbstractContextManager[None]:
    """Counts the time inside as this thread's reading."""
    producer = current_producer.get()
    return producer.doing("reading") if producer else nullcontext()
