"""One device, and the threads that send it batches and fetch the results."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxecg.engine.compiler import compiled
from jaxecg.engine.decoding import Stored, close_batch, make_tiles, tiles_in_place
from jaxecg.engine.devices import local_devices, memory_of
from jaxecg.engine.kernel import Kernel, Result, bound
from jaxecg.engine.tiling import Shape

#: While one thread's batch computes, the other sends the next or fetches the last. On a GPU, a
#: loop whose length depends on the data blocks the thread that called it, but no other.
THREADS = 2


class Call(NamedTuple):
    """A kernel on some rows of a batch. If it takes each lead alone, these are rows of leads."""

    kernel: Kernel
    shape: Shape
    first: int
    rows: int
    anchors: Int[np.ndarray, "rows slots"] | None


class Feeder:
    def __init__(self, device: Any) -> None:
        self.device, self.name, self.memory = device, str(device), memory_of(device)
        self.threads = ThreadPoolExecutor(THREADS, f"jaxecg-feeder-{device.id}")
        #: By the name of a function: its weights, and their copy on the device.
        self._weights: dict[str, tuple[Any, Any]] = {}
        self._turn = threading.Lock()
        self.busy_s = self._taken_s = self._compiling_s = 0.0

    def take_busy_seconds(self) -> float:
        """How long the device has computed since the last call."""
        before, self._taken_s = self._taken_s, self.busy_s
        return self._taken_s - before

    def send(self, stored: Stored) -> Stored:
        """A CPU reads the buffer where it is."""
        return jax.block_until_ready(jax.device_put(stored, self.device)) if self.memory else stored

    def apply(self, sent: Stored, calls: Sequence[Call]) -> list[Result]:
        return self._in_turn(lambda: [self.compute(sent, call) for call in calls])

    def call(
        self, name: str, function: Callable[..., Any], *arguments: Any, weights: Any = None
    ) -> Any:
        """For work that is not on tiles. `weights` are its last argument, and are sent once."""
        if weights is not None:
            held, sent = self._weights.get(name, (None, None))
            if held is not weights:
                sent = jax.device_put(weights, self.device)
                self._weights[name] = weights, sent
            arguments = (*arguments, sent)
        return self._in_turn(lambda: self._run(name, function, *arguments))

    def _in_turn(self, work: Callable[[], Any]) -> Any:
        with self._turn:
            start, self._compiling_s = time.perf_counter(), 0.0
            results = jax.block_until_ready(work())
            self.busy_s += time.perf_counter() - start - self._compiling_s
        return jax.tree.map(np.asarray, results)

    def compute(self, sent: Stored, call: Call) -> Result:
        kernel, shape, first, rows, anchors = call
        leads = 1 if kernel.each_lead else shape.leads
        if isinstance(sent.samples, np.ndarray) and shape.dtype.kind == "f":
            tiles, has_gaps = tiles_in_place(sent, first * leads, rows, leads, shape.per_slot)
        else:
            maker = bound(make_tiles, rows, leads, shape.per_slot)
            tiles, has_gaps = self._run("tiles", maker, sent, np.int32(first * leads))
        missing = None
        if np.asarray(has_gaps).any():
            closer = bound(close_batch, kernel.gives_samples)
            tiles, missing = self._run("gaps", closer, tiles, has_gaps)
        arguments = [tiles] if anchors is None else [tiles, anchors]
        if kernel.weights:
            arguments.append(kernel.weights())
        return Result(self._run(kernel.name, kernel.function, *arguments), missing)

    def _run(self, name: str, function: Any, *arguments: Any) -> Any:
        start = time.perf_counter()
        program = compiled(name, function, self.device, *arguments)
        self._compiling_s += time.perf_counter() - start
        return program(*arguments)


def feeders(kind: str | None) -> list[Feeder]:
    return [Feeder(device) for device in local_devices(kind)]
