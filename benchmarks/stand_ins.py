"""Devices that take a set time, and find a beat about every 0.8 s whatever they are sent.

Everything but the device is real: reading, batches, threads, stitching and Parquet. A stand-in
sleeps in its feeder's thread, as that waits for a GPU.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

from jaxecg.engine import devices, feeder
from jaxecg.engine.decoding import Stored
from jaxecg.engine.kernel import AfterSteps, Result
from jaxecg.methods.common.marks import Complexes, Detections
from jaxecg.methods.common.quality import USABLE
from jaxecg.slots import NO_BEAT
from jaxecg.stages.detect.one_tile import settling

MEMORY = 80 << 30
_RR_SLOTS, _RR_SCATTER, _SPARE = 4.5, 0.2, 8
#: What later stages give is too intricate to make up, so a CPU's first result is given again.
_first_results: dict[Any, AfterSteps] = {}
_lock = threading.Lock()


@cache
def made_up_beats(rows: int, leads: int, slots: int, per_slot: int) -> Detections:
    """Beats that are irregular in every figure, so that Parquet has real work to do."""
    rng = np.random.default_rng(0)
    times = rng.normal(_RR_SLOTS, _RR_SCATTER, (rows, slots)).cumsum(axis=1)
    row, beat = np.nonzero(times < slots)
    position = np.full((rows, slots), NO_BEAT, np.int32)
    position[row, times[row, beat].astype(int)] = times[row, beat] * per_slot

    def between(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, (rows, leads, slots)).astype(np.float32)

    none, alike = between(0, 0), between(0.9, 1)
    complexes = Complexes(between(-0.5, 0.5), none + 1, none, none, alike, alike)
    grade = np.full((rows, slots), USABLE, np.int8)
    return Detections(position, between(0.99, 1)[:, 0].copy(), grade, np.stack(complexes, axis=1))


@cache
def made_up_strips(rows: int, leads: int, slots: int, per_slot: int) -> np.ndarray:
    """The same beats, settled in records that fill all but the last few slots."""
    beats, lengths = made_up_beats(rows, leads, slots, per_slot), (slots - _SPARE) * per_slot
    none = np.zeros((rows, leads, slots), bool)
    settle = jax.jit(settling(per_slot).function)
    return np.asarray(settle(beats, none, np.full(rows, lengths, np.int32)))


def _jittered(x: np.ndarray) -> np.ndarray:
    """The values with a little jitter.

    Synthetic records repeat, and Parquet would make light of equal figures.
    """
    noise = np.random.default_rng(0).normal(1, 1e-3, x.shape)
    return (x * noise).astype(x.dtype) if x.dtype.kind == "f" and x.ndim > 1 else x


class StandIn(feeder.Feeder):
    def __init__(self, device: Any, ns_a_sample: float) -> None:
        super().__init__(device)
        self.name, self._ns_a_sample = f"stand-in:{device.id}", ns_a_sample

    def send(self, stored: Stored) -> Stored:
        return stored

    def compute(self, sent: Stored, call: feeder.Call) -> Result:
        leads, slots, per_slot, _ = call.shape
        # An empty row costs a device as much as a full one.
        time.sleep(call.rows * leads * slots * per_slot * self._ns_a_sample / 1e9)
        if not call.kernel.steps:
            return Result(made_up_beats(call.rows, leads, slots, per_slot), None)
        if len(call.kernel.steps) == 1:
            return Result(AfterSteps(made_up_strips(call.rows, leads, slots, per_slot), {}), None)
        with _lock:
            if (key := call[:4]) not in _first_results:
                cpu = feeder.Feeder(jax.devices("cpu")[0])
                strips, later = cpu.apply(sent, [call])[0].output
                _first_results[key] = AfterSteps(strips, jax.tree.map(_jittered, later))
        return Result(_first_results[key], None)


@contextmanager
def stand_ins(count: int, ns_a_sample: float = 0) -> Iterator[None]:
    """Inside this, runs in this process get stand-ins in place of the machine's devices."""
    cards = [
        SimpleNamespace(id=number, memory_stats=lambda: {"bytes_limit": MEMORY})
        for number in range(count)
    ]
    with (
        patch.object(devices, "local_devices", lambda kind: cards),
        patch.object(
            feeder, "feeders", lambda kind: [StandIn(card, ns_a_sample) for card in cards]
        ),
    ):
        yield
