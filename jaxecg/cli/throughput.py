"""Throughput on synthetic ECG."""

import platform
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import loky

from jaxecg.engine.cores import granted_cores
from jaxecg.errors import JaxEcgError
from jaxecg.methods.choice import MethodLike, as_method
from jaxecg.slots import samples_per_slot
from jaxecg.synthetic.shards import write_shards
from jaxecg.version import __version__
from jaxecg.words import counted

_PASSES = 3


class Load(NamedTuple):
    method: MethodLike
    batch_seconds: float | None
    device: str | None
    waves: bool
    hours: float
    record_seconds: float
    fs: float
    leads: int = 1
    measure: bool = False

    @property
    def title(self) -> str:
        stages = [name for name in ("waves", "measure") if getattr(self, name)]
        return ", ".join([f"{self.record_seconds:g} s", counted(self.leads, "lead"), *stages])

    def run(self, shards: Path, out: Path) -> Any:
        from jaxecg.api.runs import run

        names = ("method", "waves", "measure", "device", "batch_seconds")
        return run(
            shards, out, lead="all", workers=1, **{name: getattr(self, name) for name in names}
        )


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
        "cores": granted_cores(),
    }


def peak_memory_mb() -> float | None:
    # Linux carries getrusage's figure over from the parent process.
    with suppress(OSError, IndexError):
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measure_afresh(load: Load, is_compared: bool = False) -> dict[str, Any]:
    """Measures in a new process without a cache, so compile time and memory are its own."""
    samples_per_slot(load.fs)
    with TemporaryDirectory(prefix="jaxecg-bench-") as name:
        folder, count = Path(name), max(round(load.hours * 3600 / load.record_seconds), 1)
        write_shards(folder / "shards", count, load.record_seconds, load.fs, load.leads)
        row = dict(_in_new_process(load.device, _measure, load, folder))
        if is_compared:
            from jaxecg.cli.agreement import differences

            on_a_cpu = load._replace(device="cpu", batch_seconds=None)
            _in_new_process("cpu", on_a_cpu.run, folder / "shards", folder / "cpu")
            row["differences_from_cpu"] = differences(folder / "out0", folder / "cpu")
    return row


def _in_new_process(device: str | None, work: Callable[..., Any], *arguments: Any) -> Any:
    environment = {"JAXECG_CACHE": "off"} | ({"JAX_PLATFORMS": "cpu"} if device == "cpu" else {})
    with loky.ProcessPoolExecutor(1, env=environment) as pool:
        return pool.submit(work, *arguments).result()


def _measure(load: Load, folder: Path) -> dict[str, Any]:
    from jaxecg.engine.compiler import compile_times
    from jaxecg.engine.devices import local_devices

    devices = local_devices(load.device)
    # The first pass compiles.
    _, *passes = (load.run(folder / "shards", folder / f"out{k}") for k in range(1 + _PASSES))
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
        "records": load.title,
        "records_per_second": median.done / median.seconds,
        "hours_per_second": median.hours / median.seconds,
        "ns_per_sample": median.seconds * 1e9 / (median.hours * 3600 * load.fs * load.leads),
        "compile_s": sum(compile_times),
        "peak_memory_mb": peak_memory_mb(),
        "peak_device_memory_mb": on_device and on_device / 2**20,
        "timings": median.timings,
    }
