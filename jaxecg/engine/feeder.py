"""One device, and the threads that send it batches and fetch the results."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxecg.engine.compiler import compiled
from jaxecg.engine.decoding import Stored, close_batch, make_tiles, tiles_in_place
from jaxecg.engine.devices import failures_of, local_devices, memory_of
from jaxecg.engine.kernel import AfterSteps, Both, Kernel, Result, Step, bound, sparingly
from jaxecg.engine.tiling import Shape

#: While one thread's batch computes, the other sends the next or fetches the last.
THREADS = 2
#: In fewer slots an accelerator has nothing to gain from a sparing program.
_WORTH_SPARING = 1 << 14


class Call(NamedTuple):
    """A kernel on some rows of a batch. If it takes each lead alone, these are rows of leads."""

    kernel: Kernel
    shape: Shape
    first: int
    rows: int
    anchors: Int[np.ndarray, "rows slots"] | None
    #: The input of each of the kernel's steps.
    inputs: Sequence[Any]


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
        """Puts the samples on the device. A CPU reads the buffer where it is."""
        with failures_of(self.name):
            return jax.device_put(stored, self.device) if self.memory else stored

    def apply(self, sent: Stored, calls: Sequence[Call]) -> list[Result]:
        """Runs the calls on the device.

        A call that a sparing program leaves unfinished is done again in full.
        """
        results = self._in_turn(lambda: [self.compute(sent, call) for call in calls])
        for number, call in enumerate(calls):
            if results[number].is_unfinished:
                in_full = call._replace(kernel=call.kernel._replace(is_unfinished=None))
                results[number] = self._in_turn(partial(self.compute, sent, in_full))
        return results

    def call(
        self, name: str, function: Callable[..., Any], *arguments: Any, weights: Any = None
    ) -> Any:
        """Calls a function that is not on tiles.

        `weights` are its last argument, and are sent once.
        """
        return self._in_turn(lambda: self._run(name, function, *arguments, weights=weights))

    def _in_turn(self, work: Callable[[], Any]) -> Any:
        """Does the work in this device's turn.

        It is the only place where a device is waited for.
        """
        with failures_of(self.name):
            with self._turn:
                start, self._compiling_s = time.perf_counter(), 0.0
                results = work()
                if self.memory:
                    jax.copy_to_host_async(results)
                jax.block_until_ready(results)
                self.busy_s += time.perf_counter() - start - self._compiling_s
            return jax.tree.map(np.asarray, results)

    def compute(self, sent: Stored, call: Call) -> Result:
        kernel, shape, first, rows, anchors, inputs = call
        leads = 1 if kernel.each_lead else shape.leads
        if isinstance(sent.samples, np.ndarray) and shape.dtype.kind == "f":
            tiles, has_gaps = tiles_in_place(sent, first * leads, rows, leads, shape.per_slot)
        else:
            maker = bound(make_tiles, rows, leads, shape.per_slot)
            tiles, has_gaps = self._run("tiles", maker, sent, np.int32(first * leads))
        missing = None
        # To ask an accelerator whether there are gaps would be to wait for it.
        if self.memory or np.asarray(has_gaps).any():
            closer = bound(close_batch, kernel.gives_samples)
            tiles, missing = self._run("gaps", closer, tiles, has_gaps)
        arguments = [tiles] if anchors is None else [tiles, anchors]
        whole, is_unfinished = Step(kernel.name, kernel.function, kernel.weights), None
        if self.memory and kernel.is_unfinished and tiles.recorded.size >= _WORTH_SPARING:
            function = bound(sparingly, kernel.function, kernel.is_unfinished)
            spared = Step(f"{kernel.name}_sparing", function, kernel.weights)
            output, is_unfinished = self._step(spared, *arguments)
        else:
            output = self._step(whole, *arguments)
        if kernel.steps:
            output, missing = self._after(output, kernel, tiles, missing, inputs), None
        return Result(output, missing, is_unfinished)

    def _after(
        self, output: Any, kernel: Kernel, tiles: Any, missing: Any, inputs: Sequence[Any]
    ) -> Any:
        main = output.main if isinstance(output, Both) else output
        if missing is None:
            missing = np.zeros(tiles.recorded.shape, bool)
        done = self._step(kernel.steps[0], main, missing, inputs[0])
        others = zip(kernel.steps[1:], inputs[1:], strict=True)
        after = AfterSteps(
            done,
            {
                other_kernel.name: self._step(other_kernel, tiles, done, x)
                for other_kernel, x in others
            },
        )
        return output._replace(main=after) if isinstance(output, Both) else after

    def _step(self, step: Step, *arguments: Any) -> Any:
        return self._run(
            step.name, step.function, *arguments, weights=step.weights and step.weights()
        )

    def _run(self, name: str, function: Any, *arguments: Any, weights: Any = None) -> Any:
        if weights is not None:
            held, sent = self._weights.get(name, (None, None))
            if held is not weights:
                sent = jax.device_put(weights, self.device)
                self._weights[name] = weights, sent
            arguments = (*arguments, sent)
        start = time.perf_counter()
        program = compiled(name, function, self.device, *arguments)
        self._compiling_s += time.perf_counter() - start
        return program(*arguments)


def feeders(kind: str | None) -> list[Feeder]:
    return [Feeder(device) for device in local_devices(kind)]
