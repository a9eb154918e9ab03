"""Throughput on synthetic ECG."""

import platform
import re
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import loky

from jaxecg.errors import JaxEcgError
from jaxecg.methods.choice import MethodLike, as_method
from jaxecg.slots import samples_per_slot
from jaxecg.synthetic.shards import write_shards
from jaxecg.version import __version__

_PASSES = 3


class Load(NamedTuple):
    method: MethodLike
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
    environment = {"JAXECG_CACHE": "off"}
    if load.device == "cpu":
        environment["JAX_PLATFORMS"] = "cpu"
    with (
        TemporaryDirectory(prefix="jaxecg-bench-") as folder,
        loky.ProcessPoolExecutor(1, env=environment) as pool,
    ):
        count = max(round(load.hours * 3600 / load.record_seconds), 1)
        write_shards(Path(folder, "shards"), count, load.record_seconds, load.fs)
        return dict(pool.submit(_measure, load, Path(folder)).result())


def _measure(load: Load, folder: Path) -> dict[str, Any]:
    from jaxecg.api.runs import run
    from jaxecg.engine.compiler import compile_times
    from jaxecg.engine.devices import local_devices

    devices = local_devices(load.device)
    settings = {key: getattr(load, key) for key in ("method", "waves", "device", "batch_seconds")}
    # The first pass compiles.
    _, *passes = (
        run(folder / "shards", folder / f"out{number}", workers=1, **settings)
        for number in range(1 + _PASSES)
    )
    median = sorted(passes, key=lambda summary: summary.seconds)[_PASSES // 2]
    if median.failed or not median.timings:
        raise JaxEcgError(next(iter(median.failed.values()), "the records have no samples"))
    on_device = (devices[0].memory_stats() or {}).get("peak_bytes_in_use")
    return load._asdict() | {
        "method": as_method(load.method).name,
        "parameters": as_method(load.method).parameters,
        "batch_seconds": round(median.timings["batch_seconds"]),
        "devices": f"{len(devices)} x {devices[0].device_kind}",
        "beats": median.beats,
        "hours_per_second": median.hours / median.seconds,
        "ns_per_sample": median.seconds * 1e9 / (median.hours * 3600 * load.fs),
        "compile_s": sum(compile_times),
        "peak_memory_mb": peak_memory_mb(),
        "peak_device_memory_mb": on_device and on_device / 2**20,
        "timings": median.timings,
    }
