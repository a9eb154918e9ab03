"""Throughput on synthetic ECG."""

import os
import platform
import re
import statistics
import sys
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import loky
import numpy as np

from jaxecg.slots import SLOT_S, samples_per_slot
from jaxecg.synthetic.ecg import random_heart, synthesise
from jaxecg.version import __version__

_PASSES = 3
_DISTINCT_RECORDS = 16


class Load(NamedTuple):
    method: str
    batch_seconds: float | None
    device: str | None
    waves: bool
    hours: float
    record_seconds: float
    fs: float


def machine() -> dict[str, Any]:
    cpu = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return {
        "jaxecg": __version__,
        **{name: version(name) for name in ("jax", "jaxlib", "numpy")},
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "cpu": cpu,
        "cores": loky.cpu_count(),
    }


def peak_memory_mb() -> float | None:
    # Linux carries getrusage's figure over from the parent process.
    with suppress(OSError, IndexError):
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure_afresh(load: Load) -> dict[str, Any]:
    """In a new process without a cache, so that compile time and peak memory are its own."""
    samples_per_slot(load.fs)
    with loky.ProcessPoolExecutor(1) as pool:
        return dict(pool.submit(_measure, load).result())


def _measure(load: Load) -> dict[str, Any]:
    os.environ["JAXECG_CACHE"] = "off"
    from jaxecg.analysis.beats import find_beats
    from jaxecg.analysis.delineation import delineate_series
    from jaxecg.analysis.series import beat_series
    from jaxecg.engine.compiler import compile_times
    from jaxecg.engine.devices import batch_slots, local_devices
    from jaxecg.engine.options import Options
    from jaxecg.engine.signals import array_signal

    options = Options.for_batch(load.device, load.batch_seconds)
    devices, rng = local_devices(load.device), np.random.default_rng(0)
    count = max(round(load.hours * 3600 / load.record_seconds), 1)
    distinct = [
        synthesise(load.record_seconds, load.fs, random_heart(rng), 0.02, seed).signal
        for seed in range(min(count, _DISTINCT_RECORDS))
    ]
    times = []
    for _ in range(1 + _PASSES):
        start = time.perf_counter()
        signals = [array_signal(distinct[k % len(distinct)], load.fs, 1.0) for k in range(count)]
        found = find_beats([signal.together for signal in signals], load.method, options)
        if load.waves:
            delineate_series(signals, beat_series(signals, found), load.method, options)
        times.append(time.perf_counter() - start)
    seconds, samples = statistics.median(times[1:]), count * len(distinct[0])
    on_device = (devices[0].memory_stats() or {}).get("peak_bytes_in_use")
    return load._asdict() | {
        "batch_seconds": round(batch_slots(options) * SLOT_S),
        "devices": f"{len(devices)} x {devices[0].device_kind}",
        "beats": sum(len(own.r) for own in found),
        "hours_per_second": samples / load.fs / 3600 / seconds,
        "ns_per_sample": seconds * 1e9 / samples,
        "compile_s": sum(compile_times),
        "peak_memory_mb": peak_memory_mb(),
        "peak_device_memory_mb": on_device and on_device / 2**20,
    }
